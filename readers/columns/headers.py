"""Renames the input's columns where they would clash with the columns that corestream adds."""

from collections.abc import Iterable


def unclaimed(names: Iterable[str], taken: Iterable[str], prefix: str = "input_") -> list[str]:
    """The names, with `prefix` added to each one that is `taken`."""
    taken, free = set(taken), []
    for name in names:
        while name in taken:
            name = prefix + name
        taken.add(name)
        free.append(name)
    return free
