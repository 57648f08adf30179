"""Puts a summary into its folder, so that the visible files never hold a row twice.

A stream that goes back to a checkpoint may write a second chain of panes for one window (see
`chains`). Only the chain with the most rows is visible in the folder. The panes of other chains
are *set aside* in a hidden subfolder. They are kept, since their chain may yet become the longest.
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

# Each new pane needs the links of its window's earlier ones, so those are cached. This limit keeps
# the cache from growing for as long as a stream runs.
PANES_CACHED = 4096


def commit(
    folder: str, summary: Summary, content: bytes, run: int, when_safe: Callable[[], None]
) -> str:
    """Writes a summary's file, and returns its path, which is a hidden one if it was set aside.

    Args:
        content: The summary's bytes.
        run: The number of the job's run in this folder.
        when_safe: Is called once the content is stored, but before the file becomes visible.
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
        # The file of this name is an earlier version of the same summary, and is overwritten.
        return write_file(folder, name, content, when_safe)
    earlier = [one for one, its_name in shown.items() if _index(its_name) < index]
    link = link or _implied(earlier[-1] if earlier else Link(), summary.tally)
    aside = _aside(folder, name)
    is_retry = shown.get(link) == name
    # The usual case is a pane that goes at the end of the visible chain. It needs no comparison of
    # chains, unless a pane with its index or a later one has been set aside.
    extends = len(earlier) == len(shown) and (not earlier or link.may_follow(earlier[-1]))
    has_rival = any(_index(other) >= index for other in aside.values())
    if is_retry or (extends and not has_rival):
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
    """Moves files so that the longest chain is the visible one, and returns that chain's links.

    The old chain's panes are hidden before the new chain's are shown, and its last pane goes first.
    So the visible files form a chain even if the job is killed on the way.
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

    # A pane that only counts dropped rows is deleted, and not set aside: no other pane builds on
    # it, and the job writes it anew whenever the count changes.
    losers = [link for link in reversed(names) if link not in chosen]
    counts = [link for link in losers if _index(names[link]) == DROPPED_PANE]
    delete_files([in_sight(link) if link in shown else hidden(link) for link in counts])
    leaving = [link for link in losers if link in shown and link not in counts]
    move_files([(in_sight(link), hidden(link)) for link in leaving])
    move_files([(hidden(link), in_sight(link)) for link in chain if link not in shown])
    return chosen


def _shown(folder: str, name: str) -> dict[Link, str]:
    """The links and names of the visible panes of `name`'s window, key and run, in pane order."""
    files = list_folder(folder, parse_name(name).stem)
    links: dict[Link, str] = {}
    link = Link()
    for found in sorted((other for other in files if _are_siblings(name, other)), key=_index):
        file = files[found]
        own, tally = _stored_counts(file.path, file.size_in_bytes, file.last_updated_in_seconds)
        link = own or _implied(link, tally)
        links[link] = found
    return links


def _are_siblings(name: str, other: str) -> bool:
    """Whether two file names are those of panes of the same window, key and run."""
    first, second = parse_name(name), parse_name(other)
    return first.stem == second.stem and first.run == second.run


@lru_cache(maxsize=PANES_CACHED)
def _stored_counts(path: str, *_version: float) -> tuple[Link | None, Tally]:
    """Reads a stored pane's link and counts.

    `_version` is the file's size and time. It only makes the cache miss once the file has changed.
    """
    summary = Summary.from_bytes(read_file(path), path)
    return Link.of(summary), summary.tally


def _implied(before: Link, tally: Tally) -> Link:
    """A link for a pane that was written without one.

    A pane with as many records at the same place gets the same link, and so is taken for a retry.
    """
    counts = f"{before.id} {tally.rows} {tally.rejected} {tally.late}"
    return before.followed_by(hashlib.sha256(counts.encode()).hexdigest()[:16], tally)


def _aside(folder: str, name: str) -> dict[Link, str]:
    """The links and original names of the set-aside panes of `name`'s window, key and run."""
    links = {}
    for found in list_folder(_aside_folder(folder), parse_name(name).stem):
        own_name, id, parent, start, stop = found.split("~")
        if _are_siblings(name, own_name):
            links[Link(id, parent, int(start), int(stop))] = own_name
    return links


def _aside_folder(folder: str) -> str:
    return join(folder, SET_ASIDE)


def _aside_name(name: str, link: Link) -> str:
    """The name of a pane that is set aside. It includes the link, which tells rival panes apart."""
    return "~".join(map(str, (name, *link)))


def _index(name: str) -> int:
    return parse_name(name).index
