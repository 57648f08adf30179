"""How the per-row loops are compiled, and kept compiled."""

import hashlib
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # each wrapper is compiled too, and no kernel is called from C
}
CONSTANT_TYPES = (int, float, str, bytes, tuple, np.generic, np.dtype, np.ndarray)


def kernel(function: Callable[..., Any]) -> Any:
    """Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.

    Each NumPy function that a kernel calls is compiled too, once for each type: `np.where` takes
    over a second. So kernels keep to `np.empty` and plain loops, to make a first run quicker.
    """
    compiled: Any = numba.njit(function, nogil=True, **OPTIONS)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
        compiled._cache = _Cache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """For small functions that only kernels call.

    They get no reference counting, and no wrapper for calls from Python, which is slow to compile.
    So Python must never call one, but only its `py_func`.
    """
    options: dict[str, Any] = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return numba.njit(function, **OPTIONS, **options)


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only, C-ordered view, so that a kernel is compiled once for mapped and owned rows."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view


class _Cache(FunctionCache):
    """numba watches only a kernel's own file, though code from other files is compiled into it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._module_name = function.__module__

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all its compiler's tables, which takes most of a second."""
        rtsys.initialize(context)
        self._cache_file._source_stamp = _stamp(self._module_name)
        found = None
        with self._guard_against_spurious_io_errors():
            found = self._load_overload(signature, context)
        if found is None:
            _say_compiling()
        return found


@cache
def _say_compiling() -> None:
    """Once for each process, and as a warning so that it is seen where no logging is set up."""
    logging.getLogger("corestream").warning(
        "compiling kernels for this machine, which may take a minute; later runs reuse them"
    )


@cache
def _stamp(module_name: str) -> bytes:
    """A hash of everything in this project that a kernel of the module can have compiled into it.

    A kernel reaches other code only through its module's global names. So the objects that these
    names hold are followed, and it does not matter which form of import put them there.
    """
    project = module_name.partition(".")[0]
    reached, waiting = {module_name}, [module_name]
    while waiting:
        for value in _globals(waiting.pop()).values():
            home = _home(value)
            if home.partition(".")[0] == project and home not in reached:
                reached.add(home)
                waiting.append(home)
    return hashlib.sha256(b"".join(map(_own_stamp, sorted(reached)))).digest()


@cache
def _own_stamp(module_name: str) -> bytes:
    """A hash of a module's source and of its constants, since a number does not say its home."""
    module = sys.modules[module_name]
    if hasattr(module, "__path__"):  # any module of a package can be reached as its attribute
        files = sorted(file for folder in module.__path__ for file in Path(folder).rglob("*.py"))
    else:
        files = [Path(module.__file__ or "")]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file()))
    for value in _globals(module_name).values():
        if isinstance(value, CONSTANT_TYPES):
            digest.update(
                value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
            )
    return digest.digest()


def _globals(module_name: str) -> dict[str, Any]:
    """A package has none that count: they change as it loads, and all its files are hashed."""
    names = vars(sys.modules[module_name])
    if "__path__" in names:
        return {}
    return {name: value for name, value in names.items() if not name.startswith("__")}


def _home(value: Any) -> str:
    """The name of the module that defines a function, a class or an instance's class."""
    if isinstance(value, ModuleType):
        return value.__name__
    return getattr(value, "__module__", None) or ""
