"""The memory budget: how many points a summary can have, if it is to be made within it."""

import ctypes
import math
import mmap
import re
import sys
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .errors import CorestreamError

DEFAULT_MEMORY = 4 * 10**9
PROCESS_BYTES = 400 * 10**6  # the interpreter, its libraries, and the blocks being read
BYTES_PER_VALUE = 12  # a float32 buffer of twice the points, and what it is reduced to
BYTES_PER_POINT = 240  # weights, scores, labels and orders for those
BYTES_PER_ANCHOR_VALUE = 48  # the solver holds a few float64 solutions at once
LEAST_POINTS = 10  # for each row of the anchor: with fewer, a fit only learns the points by heart
WIDEST_DENSE = 2**14  # wider rows are taken to be sparse, with no more values than this


def checked_memory(memory: Any) -> int | None:
    """Bytes, from a number of them or from text such as "4GB", "1.5 GiB" or "800m"."""
    if memory is None:
        return None
    if isinstance(memory, Integral) and not isinstance(memory, bool) and int(memory) > 0:
        return int(memory)
    found = re.fullmatch(r"(\d{1,20}(?:\.\d*)?) ?(?:([kmgt])(i?))?b?", str(memory).strip().lower())
    if not found or not float(found[1]):
        raise CorestreamError(f"memory must be an amount such as 4GB or 800MB, not {memory!r}")
    number, prefix, binary = found.groups("")
    power = "kmgt".index(prefix) + 1 if prefix else 0
    return int(float(number) * (1024 if binary else 1000) ** power)


def give_back_freed() -> None:
    """Returns freed memory to the system.

    Otherwise glibc keeps what each thread has freed, which comes to some 60 MB.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def give_back_pages(unused: np.ndarray) -> None:
    """Frees the memory of the end of an array, whose start is still in use. It reads as zeros."""
    start = -(-unused.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE
    length = (unused.ctypes.data + unused.nbytes - start) // mmap.PAGESIZE * mmap.PAGESIZE
    if sys.platform == "linux" and length > 0:
        ctypes.CDLL(None).madvise(
            ctypes.c_void_p(start), ctypes.c_size_t(length), mmap.MADV_DONTNEED
        )


def amount(count: int) -> str:
    """Bytes as text such as 1.2GB.

    It is rounded up, so that it is enough when given as a budget.
    """
    megabytes = math.ceil(count / 10**6)
    return f"{megabytes}MB" if megabytes < 1000 else f"{math.ceil(megabytes / 100) / 10:g}GB"


@dataclass(frozen=True)
class Budget:
    """The memory for making a summary of `width` columns, whose anchor has `anchor_rows` rows.

    Attributes:
        memory: The bytes that the user gave, or None. Only a budget that was given refuses a size.
            The default budget just makes the default size smaller.
    """

    memory: int | None
    width: int
    anchor_rows: int

    @property
    def most_points(self) -> int:
        spare = (self.memory or DEFAULT_MEMORY) - self.needed(0)
        return max(0, spare // (self.needed(1) - self.needed(0)))

    def needed(self, size: int) -> int:
        """The bytes that it takes to make a summary of this many points."""
        width = min(self.width, WIDEST_DENSE)
        anchor = self.anchor_rows * width * BYTES_PER_ANCHOR_VALUE
        return PROCESS_BYTES + anchor + size * (width * BYTES_PER_VALUE + BYTES_PER_POINT)

    def default_size(self, usual: int) -> int:
        """The usual size if it fits, else what does, down to a least size."""
        least = self.anchor_rows * (LEAST_POINTS if self.memory else 1)  # which `check` may refuse
        return min(usual, max(self.most_points, least))

    def check(self, size: int, anchor_name: str | None = None) -> None:
        """Refuses a size that does not fit, and says what would.

        `anchor_name` is the parameter, if there is one, that sets the anchor's rows.
        """
        if self.memory is None or size <= self.most_points:
            return
        remedies = [f"a memory of {amount(self.needed(size))}"]
        if self.most_points >= LEAST_POINTS * self.anchor_rows:
            remedies.append(f"a size of at most {self.most_points}")
        elif anchor_name:
            each = Budget(None, self.width, 1).needed(LEAST_POINTS) - PROCESS_BYTES
            if (most := (self.memory - PROCESS_BYTES) // each) > 0:
                remedies.append(f"{anchor_name} of at most {most}, with the default size")
        raise CorestreamError(
            f"a summary of {size:,} points and {self.width:,} columns cannot be made in "
            f"{amount(self.memory)}; what would fit is {' or '.join(remedies)}"
        )
