"""A job's output folder: what may be written there, and when it shows."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from ..coresets import CorestreamError, Summary
from ..coresets.atomic import TEMPORARY_NAME
from ..readers import Reject
from ..readers.filesystem import (
    clear_folder,
    delete_files,
    exists,
    is_remote,
    join,
    list_folder,
    locked,
    read_file,
)
from ..readers.outputs import REJECTS_NAME, SUMMARY_NAME
from .journal import Journal
from .names import JOURNALS, SET_ASIDE, STAGING, parse_name
from .publishing import publish, roll_back

REJECTS_LOOKED_AT = 20_000


class OutputFolder:
    """Refuses, when claimed, a folder that the job would overwrite or mix into unasked.

    A batch job writes to `staging`, and `publish` moves its files up once all are there. So a job
    that fails or is killed leaves the folder's summaries as they were.

    Attributes:
        journals: Those of earlier streams, if the job appends.
        next_run: A number that no earlier job in the folder has had.
        replaced: The files, by their names from the folder, that this job's own take the place of.
    """

    def __init__(self, path: str, overwrite: bool = False, append: bool = False) -> None:
        if overwrite and append:
            raise CorestreamError("give --overwrite or --append, not both")
        if not is_remote(path) and os.path.exists(path) and not os.path.isdir(path):
            raise CorestreamError(f"the output {path} is a file, not a folder")
        self.path, self.overwrite, self.append = path, overwrite, append
        self.staging = join(path, STAGING)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps other jobs on this machine out, and leaves no staged file behind."""
        with ExitStack() as stack:
            if not is_remote(self.path):
                if not os.path.isdir(self.path):
                    os.makedirs(self.path, exist_ok=True)
                    stack.callback(_remove_if_empty, self.path)
                stack.enter_context(locked(self.path))
                if not os.access(self.path, os.W_OK):
                    raise CorestreamError(f"the output folder {self.path} is not writable")
                for hidden in (JOURNALS, SET_ASIDE):
                    stack.callback(_remove_if_empty, os.path.join(self.path, hidden))
            roll_back(self.path)
            self._look()
            clear_folder(self.staging)
            stack.callback(clear_folder, self.staging)
            yield

    def _look(self) -> None:
        names = self.before = list_folder(self.path)
        stored = [name for name in names if name.endswith(".avro")]
        if stored and not (self.overwrite or self.append):
            raise CorestreamError(
                f"{self.path} already holds {stored[0]}; pass --overwrite to replace its summaries,"
                " or --append to add to them"
            )
        self.summary_names = [name for name in stored if SUMMARY_NAME.fullmatch(name)]
        if self.overwrite and (foreign := set(stored) - set(self.summary_names)):
            raise CorestreamError(
                f"{self.path} holds {min(foreign)}, which no job wrote; move it away first"
            )
        delete_files([file.path for name, file in names.items() if TEMPORARY_NAME.fullmatch(name)])
        hidden = {
            f"{folder}/{name}": name
            for folder in (JOURNALS, SET_ASIDE)
            for name in list_folder(join(self.path, folder))
        }
        self.journals = Journal.all_in(self.path) if self.append else []
        runs = [parse_name(name.partition("~")[0]).run for name in (*stored, *hidden.values())]
        runs += [Journal.run_of(name) for name in hidden.values()]
        self.next_run = 1 + max([0, *runs, *(one.runs[-1] for one in self.journals)])
        rejects = [name for name in names if REJECTS_NAME.fullmatch(name)]
        self.replaced = [] if self.append else [*hidden, *rejects, *self.summary_names]

    def appended_to(self) -> Summary | None:
        """One of the summaries that the job's own will stand beside."""
        doomed = {*self.replaced, *(name for one in self.journals for name in one.replaces)}
        for name in self.summary_names:
            if name not in doomed:
                path = self.before[name].path
                return Summary.from_bytes(read_file(path), path)
        return None

    def publish(self) -> int:
        """Returns the bytes of the summaries."""
        staged = {n: f for n, f in list_folder(self.staging).items() if not n.startswith(".")}
        removed = [name for name in self.replaced if "/" not in name]
        publish(self.path, {name: file.path for name, file in staged.items()}, removed)
        delete_files([join(self.path, name) for name in self.replaced if "/" in name])
        return sum(file.size_in_bytes for name, file in staged.items() if name.endswith(".avro"))

    @contextmanager
    def recording(self, journal: Journal) -> Iterator[None]:
        """Saves the journal. A job that fails before it reads or writes leaves it as it was."""
        saved = read_file(journal.path) if exists(journal.path) else None
        start = replace(journal)
        journal.save()
        try:
            yield
        except BaseException:
            if journal == start and set(list_folder(self.path)) <= set(self.before):
                if saved is None:
                    delete_files([journal.path])
                else:
                    journal.store(saved)
            raise

    def summaries(self, folder: str, run: int) -> Iterator[Summary]:
        """A run's summaries in `folder`, which is `path` or `staging`."""
        for name, file in list_folder(folder).items():
            if SUMMARY_NAME.fullmatch(name) and parse_name(name).run == run:
                with suppress(FileNotFoundError):  # a job that is still running has set it aside
                    yield Summary.from_bytes(read_file(file.path), file.path)

    def rejects(self, folder: str) -> list[Reject]:
        """The first of the rows that this job rejected."""
        found: list[Reject] = []
        for name, file in list_folder(folder).items():
            if REJECTS_NAME.fullmatch(name) and (folder != self.path or name not in self.before):
                lines = read_file(file.path).splitlines()[: REJECTS_LOOKED_AT - len(found)]
                for one in map(json.loads, lines):
                    found.append(Reject(one["file"], one["position"], one["reason"], one["detail"]))
                if len(found) >= REJECTS_LOOKED_AT:
                    break
        return found


def _remove_if_empty(folder: str) -> None:
    with suppress(OSError):
        os.rmdir(folder)
