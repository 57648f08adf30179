"""The columns that were chosen from one file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True)
class Part:
    """A run of a row's coordinates: a scalar column, or `items` of a vector of length `width`."""

    name: str
    width: int | None = None
    items: tuple[int, ...] = ()

    @property
    def coordinates(self) -> list[str]:
        return [f"{self.name}[{item}]" for item in self.items] if self.width else [self.name]


@dataclass(frozen=True)
class Selection:
    """The columns to read from one file, by that file's own names.

    Attributes:
        parts: The columns that make up a row's coordinates, in order.
        time: The time column, or the several columns that hold a time's parts; empty if none.
        decimals: The decimal mark of each column where it is known.
        shapes: The shape of each vector column that has one.
    """

    parts: tuple[Part, ...] = ()
    weight: str | None = None
    time: tuple[str, ...] = ()
    key: str | None = None
    carry: tuple[str, ...] = ()
    time_format: str | None = None
    decimals: Mapping[str, str | None] = field(default_factory=dict, hash=False)
    keep: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict, hash=False)

    @classmethod
    def of_text(cls, names: Iterable[str]) -> "Selection":
        """Selects columns to be handed on as the file stores them, without parsing any numbers."""
        return cls(carry=tuple(names))

    @cached_property
    def coordinates(self) -> list[str]:
        return [*self.categorical, *(name for part in self.parts for name in part.coordinates)]

    @property
    def width(self) -> int:
        """How many values are parsed for each record."""
        return sum(part.width or 1 for part in self.parts) + len(self.roles)

    @property
    def roles(self) -> list[str]:
        """The columns that are read for another purpose than to be numeric coordinates."""
        roles = (self.weight, *self.time, self.key, *self.carry, *self.keep, *self.categorical)
        return list(dict.fromkeys(name for name in roles if name is not None))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*(part.name for part in self.parts), *self.roles]))

    @property
    def numeric(self) -> set[str]:
        """The columns that are needed only as numbers, and so may be parsed straight into them."""
        scalars = {part.name for part in self.parts if not part.width}
        if self.weight:
            scalars.add(self.weight)
        texts = {"", *self.time, self.key, *self.carry, *self.keep, *self.categorical}
        return scalars - texts
