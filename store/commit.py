"""Puts a summary into its folder, so that the files in sight always hold each row once.

The folder shows the longest chain of a window's panes (see `chains`). A pane of any other branch
is set aside, never deleted, since its branch may yet turn out to be the job's true history.
"""

import hashlib
from collections.abc import Callable
from functools import lru_cache

from ..coresets.format.contents import Pane
from ..coresets.format.summary import Summary
from ..coresets.sample import Tally
from ..readers.filesystem import (
    delete_files,
    exists,
    join,
    list_folder,
    move_files,
    read_file,
    write_file,
)
from ..readers.folders.names import parts
from .chains import Link, Merit, longest_chain
from .names import DROPPED_PANE, SET_ASIDE, STAGING, parse_name, summary_name


def commit(
    folder: str, summary: Summary, content: bytes, run: int, when_safe: Callable[[], None]
) -> str:
    """Writes a summary's file, and returns its path.

    `when_safe` is called once the content is stored, but before it shows.
    """
    name = summary_name(summary, run)
    link = Link.of(summary)
    if link is None and not exists(join(folder, name)):
        # Staged files are synced all together when they are published.
        return write_file(folder, name, content, when_safe, sync=STAGING not in parts(folder))
    shown = _shown(folder, name)
    index = summary.pane.index
    alone = summary.pane == Pane() and list(shown.values()) == [name]
    if link is None and (alone or index == DROPPED_PANE):
        return write_file(folder, name, content, when_safe)
    earlier = [one for one, its_name in shown.items() if _index(its_name) < index]
    link = link or _implied(earlier[-1] if earlier else Link(), summary.tally)
    aside = _aside(folder, name)
    extends = len(earlier) == len(shown) and (not earlier or link.may_follow(earlier[-1]))
    if shown.get(link) == name or (extends and all(_index(n) < index for n in aside.values())):
        path = write_file(folder, name, content, when_safe)
        if extends or not aside:
            return path
    else:
        path = write_file(_aside_folder(folder), _aside_name(name, link), content, when_safe)
        aside[link] = name
    chosen = _show_longest(folder, shown, aside, link)
    return join(folder, name) if link in chosen else path


def _show_longest(
    folder: str, shown: dict[Link, str], aside: dict[Link, str], new: Link
) -> set[Link]:
    """Moves files so that the longest chain is in sight, and returns that chain.

    Files leave before others come, and the last pane leaves first. So some chain is in sight even
    if the job is killed on the way.
    """
    names = {link: name for link, name in aside.items() if link not in shown} | shown
    merit = {
        link: Merit(
            drops=int(_index(name) == DROPPED_PANE),
            new=int(link == new),
            shown=int(link in shown),
        )
        for link, name in names.items()
    }
    chain = longest_chain(merit)
    chosen = set(chain)

    def in_sight(link: Link) -> str:
        return join(folder, names[link])

    def hidden(link: Link) -> str:
        return join(_aside_folder(folder), _aside_name(names[link], link))

    # No pane follows a count of dropped rows, and the job writes it anew whenever it changes.
    losers = [link for link in reversed(names) if link not in chosen]
    counts = [link for link in losers if _index(names[link]) == DROPPED_PANE]
    delete_files([in_sight(link) if link in shown else hidden(link) for link in counts])
    leaving = [link for link in losers if link in shown and link not in counts]
    move_files([(in_sight(link), hidden(link)) for link in leaving])
    move_files([(hidden(link), in_sight(link)) for link in chain if link not in shown])
    return chosen


def _shown(folder: str, name: str) -> dict[Link, str]:
    """The files in sight of this one's window, key and run, in the order of their panes."""
    stem, _, run = parse_name(name)
    files = list_folder(folder, stem)
    links: dict[Link, str] = {}
    link = Link()
    for found in sorted((n for n in files if parse_name(n)[::2] == (stem, run)), key=_index):
        file = files[found]
        own, tally = _stored_counts(file.path, file.size_in_bytes, file.last_updated_in_seconds)
        link = own or _implied(link, tally)
        links[link] = found
    return links


@lru_cache(maxsize=4096)
def _stored_counts(path: str, *_version: float) -> tuple[Link | None, Tally]:
    summary = Summary.from_bytes(read_file(path), path)
    return Link.of(summary), summary.tally


def _implied(before: Link, tally: Tally) -> Link:
    """A link for a pane that was written without one.

    A pane with as many records at the same place gets the same link, and so is taken for a retry.
    """
    counts = f"{before.id} {tally.rows} {tally.rejected} {tally.late}"
    return before.followed_by(hashlib.sha256(counts.encode()).hexdigest()[:16], tally)


def _aside(folder: str, name: str) -> dict[Link, str]:
    """The panes that were set aside for this name's window, key and run, under their own names."""
    stem, _, run = parse_name(name)
    links = {}
    for found in list_folder(_aside_folder(folder), stem):
        own_name, id, parent, start, stop = found.split("~")
        if parse_name(own_name)[::2] == (stem, run):
            links[Link(id, parent, int(start), int(stop))] = own_name
    return links


def _aside_folder(folder: str) -> str:
    return join(folder, SET_ASIDE)


def _aside_name(name: str, link: Link) -> str:
    return "~".join(map(str, (name, *link)))


def _index(name: str) -> int:
    return parse_name(name).index
