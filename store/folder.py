"""Lets one command at a time change a folder of summaries, so that a failure leaves it as it was.

Every command that changes a folder goes through `OutputFolder`. It *claims* the folder, which
keeps other commands out, *stages* its new files in a hidden subfolder, and then *publishes* them,
which moves them all into place together.
"""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property

from ..coresets import CorestreamError, Summary
from ..coresets.atomic import TEMPORARY_NAME
from ..readers import Reject
from ..readers.filesystem import (
    check_file_system,
    clear_folder,
    delete_files,
    exists,
    is_remote,
    join,
    list_folder,
    locked,
    read_file,
    write_file,
)
from ..readers.live.folder_position import FolderPosition
from ..readers.live.listing import listing
from ..readers.live.released import adopted
from ..readers.outputs import REJECTS_NAME, SUMMARY_NAME
from .finding import is_model_file
from .inputs import Inputs
from .journal import Journal
from .names import (
    INPUTS,
    JOURNALS,
    SET_ASIDE,
    STAGING,
    SUFFIX,
    UNFINISHED,
    parse_name,
    rejects_name,
    summary_name,
)
from .publishing import publish, roll_back
from .rejects import parse_reject, reject_line
from .stored import Stored, stored_at

# So many rejects are enough to name the columns at fault in a job's closing line.
REJECTS_LOOKED_AT = 20_000
# A command writes this file into its staging folder, and any command that starts later clears all
# staging folders. So the first can tell that it has lost the folder, even where there is no lock.
CLAIM = ".claim"


class Mode(Enum):
    """What becomes of the summaries that a folder already has."""

    NEW = auto()  # there must be none
    OVERWRITE = auto()  # all are removed
    APPEND = auto()  # all stay
    REPLACE = auto()  # those of the new summaries' windows and keys are removed
    EDIT = auto()  # the command rewrites some

    @staticmethod
    def of(overwrite: bool = False, append: bool = False, replace: bool = False) -> "Mode":
        flags = {Mode.OVERWRITE: overwrite, Mode.APPEND: append, Mode.REPLACE: replace}
        given = [mode for mode, is_given in flags.items() if is_given]
        if len(given) > 1:
            first, second = (mode.name.lower() for mode in given[:2])
            raise CorestreamError(f"give --{first} or --{second}, not both")
        return given[0] if given else Mode.NEW

    @property
    def adds(self) -> bool:
        """Whether new summaries will stand beside the old."""
        return self not in (Mode.NEW, Mode.OVERWRITE)


class OutputFolder:
    """A folder that a command writes summaries to.

    Use it inside `with folder.claimed():`, which refuses a folder whose summaries the `mode` does
    not allow for. The command writes to `staging`, and `publish` moves its files into the folder
    once all are there. So a command that fails or is killed leaves the folder as it was.

    The attributes below are set by `look`, which `claimed` calls. All names are relative to the
    folder.

    Attributes:
        files: The files directly in the folder, by name.
        hidden: The streams' journals and the panes that were set aside, by name.
        summary_names, rejects_names: The names of the summaries, and of the files of rejects.
        overwritten: The names of the files that this command's --overwrite removes.
        doomed: Those names, and any that an earlier stream's --overwrite has yet to remove.
        journals: The journals of earlier streams, unless they are to be removed.
        recorded: The input files that earlier jobs on files have read.
        next_run: A run number that no earlier job in the folder has had.
    """

    def __init__(self, path: str, mode: Mode = Mode.NEW) -> None:
        if is_remote(path):
            check_file_system(path)
        elif os.path.exists(path) and not os.path.isdir(path):
            raise CorestreamError(f"the output {path} is a file, not a folder")
        self.path, self.mode = path, mode
        self.staging = join(path, STAGING, uuid.uuid4().hex)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps other commands on this machine out, and leaves no staged file behind."""
        with ExitStack() as stack:
            if not is_remote(self.path):
                if not os.path.isdir(self.path):
                    os.makedirs(self.path, exist_ok=True)
                    stack.callback(_remove_if_empty, self.path)
                stack.enter_context(locked(self.path))
                if not os.access(self.path, os.W_OK):
                    raise CorestreamError(f"the output folder {self.path} is not writable")
                for hidden in (JOURNALS, SET_ASIDE, STAGING):
                    stack.callback(_remove_if_empty, os.path.join(self.path, hidden))
            self._check_mode()
            self._recover()
            self.look()
            stack.callback(clear_folder, self.staging)
            # The file has some content, since Beam cannot write an empty file to S3.
            self.claim = write_file(self.staging, CLAIM, b"in use\n", sync=False)
            yield

    def _check_mode(self) -> None:
        """Refuses to mix new summaries with old unasked, or to overwrite a user's own files."""
        files = list_folder(self.path)
        stored = [n for n in files if n.endswith(SUFFIX) and not is_model_file(files[n].path)]
        foreign = [name for name in stored if not SUMMARY_NAME.fullmatch(name)]
        if stored and self.mode is Mode.NEW:
            roll_back(self.path)  # a killed job may have left them half published
            if any(exists(files[name].path) for name in stored):
                raise CorestreamError(
                    f"{self.path} already holds {stored[0]}; pass --overwrite to replace its"
                    " summaries, or --append to add to them"
                )
        if foreign and self.mode is Mode.OVERWRITE:
            raise CorestreamError(
                f"{self.path} holds {foreign[0]}, which no job wrote; move it away first"
            )

    def _recover(self) -> None:
        """Undoes or finishes whatever a command that was killed has left half done."""
        roll_back(self.path)
        clear_folder(join(self.path, STAGING))
        for folder in (self.path, join(self.path, JOURNALS), join(self.path, SET_ASIDE)):
            files = list_folder(folder, ".")
            delete_files([files[name].path for name in files if TEMPORARY_NAME.fullmatch(name)])
        if not self.mode.adds:
            return
        for journal in Journal.all_in(self.path):
            # A journal of version 1 must also be saved before any of its panes is compacted.
            if (panes := journal.note_unshown()) or journal.needed:
                journal.save_and_show(panes)
            clear_folder(journal.unshown)

    def look(self) -> None:
        """Reads what the folder holds, and changes nothing."""
        self.files = list_folder(self.path)
        self.hidden = {
            f"{folder}/{name}": file
            for folder in (JOURNALS, SET_ASIDE)
            for name, file in list_folder(join(self.path, folder)).items()
        }
        self.summary_names = [
            name
            for name, file in self.files.items()
            if name.endswith(SUFFIX) and name[0] != "." and not is_model_file(file.path)
        ]
        self.rejects_names = [name for name in self.files if REJECTS_NAME.fullmatch(name)]
        self.overwritten: list[str] = []
        self.journals = Journal.all_in(self.path) if self.mode.adds else []
        if not self.mode.adds:
            record = [INPUTS] if INPUTS in self.files else []
            self.overwritten = [*self.hidden, *record, *self.rejects_names, *self.summary_names]
        # A stream with --overwrite removes the old files only once it has written a summary. If it
        # was killed before that, they are still here, and its journal lists them in `replaces`.
        self.doomed = {*self.overwritten, *(n for one in self.journals for n in one.replaces)}
        self.journals = [one for one in self.journals if one.name not in self.doomed]
        hidden_names = [name.partition("/")[2] for name in self.hidden]
        runs = [parse_name(n.partition("~")[0]).run for n in (*self.summary_names, *hidden_names)]
        runs += [*map(Journal.run_of, hidden_names), *(one.runs[-1] for one in self.journals)]
        self.recorded = Inputs()
        if INPUTS in self.files and INPUTS not in self.doomed:
            path = self.files[INPUTS].path
            self.recorded = Inputs.from_bytes(read_file(path), path)
        self.next_run = 1 + max([self.recorded.last_run, *runs])

    @property
    def run(self) -> int:
        """The number under which a command other than a stream writes."""
        return self.next_run if self.mode.adds else 1

    def inputs(self) -> Inputs:
        """The files that jobs on files and local watches have read into this folder."""
        inputs = self.recorded
        for journal in self.journals:
            if isinstance(position := journal.position, FolderPosition):
                files = list(position.files)
                if position.marks and (is_remote(journal.source) or exists(journal.source)):
                    files += adopted(position.marks, journal.source, listing(journal.source))[0]
                inputs = inputs.with_more(files, position.day_order)
        return inputs

    @cached_property
    def stored(self) -> list[Stored]:
        """The summaries that were there when the folder was claimed, and are not overwritten."""
        names = (name for name in self.summary_names if name not in self.doomed)
        return stored_at([self.files[name].path for name in names])

    def holds(self, path: str) -> bool:
        """Whether the path is that of one of the folder's files, visible or hidden."""
        return any(file.path == path for file in (*self.files.values(), *self.hidden.values()))

    def check_still_claimed(self) -> None:
        if not exists(self.claim):
            raise CorestreamError(
                f"{self.path} was deleted or changed by another command while this one ran"
            )

    # Changing it

    def stage(self, summary: Summary) -> str:
        return self.stage_file(summary_name(summary, self.run), summary.to_bytes())

    def stage_file(self, name: str, content: bytes) -> str:
        """Writes a file into the staging folder, and returns its path there.

        `name` is the name that it will have once published, and may start with `SET_ASIDE/`.
        """
        *folders, own_name = name.split("/")
        return write_file(join(self.staging, *folders), own_name, content, sync=False)

    def stage_inputs(self, inputs: Inputs) -> None:
        self.stage_file(INPUTS, replace(inputs, last_run=self.run).to_bytes())

    def stage_rejects(
        self, edit: Callable[[Reject], Reject | None], dry_run: bool = False
    ) -> list[str]:
        """Stages edited copies of the folder's files of rejects.

        `edit` is given each reject, and returns the one to list in its place, or None to leave it
        out. Returns the names of the files that changed, for `publish` to remove.
        """
        changed = []
        for name in self.rejects_names:
            before = list(map(parse_reject, read_file(self.files[name].path).splitlines()))
            after = list(filter(None, map(edit, before)))
            if after != before:
                changed.append(name)
                if not dry_run and (content := b"".join(map(reject_line, after))):
                    self.stage_file(rejects_name(name.encode() + content, self.run), content)
        return changed

    def publish(self, removed: Iterable[str] = ()) -> int:
        """Moves the staged files into the folder and deletes the `removed` ones, all or nothing.

        Returns the size of the new summaries in bytes.
        """
        self.check_still_claimed()
        if self.mode in (Mode.REPLACE, Mode.EDIT) and list_folder(self.path) != self.files:
            raise CorestreamError(f"{self.path} has changed since it was read; nothing was done")
        staged = {
            name: file
            for name, file in list_folder(self.staging).items()
            if name != CLAIM and not TEMPORARY_NAME.fullmatch(name)
        }
        aside = list_folder(join(self.staging, SET_ASIDE)) if self.mode is Mode.EDIT else {}
        staged |= {f"{SET_ASIDE}/{name}": file for name, file in aside.items()}
        replaced = [name for name in staged if name in self.files or name in self.hidden]
        gone = dict.fromkeys([*self.overwritten, *removed, *replaced])
        present = [name for name in gone if exists(join(self.path, name))]
        publish(self.path, {name: file.path for name, file in staged.items()}, present)
        self.clear_unshown(self.overwritten)
        return sum(file.size_in_bytes for name, file in staged.items() if name.endswith(SUFFIX))

    def clear_unshown(self, names: Sequence[str]) -> None:
        """For each journal among these file names, removes the panes that it has yet to show."""
        for run in {Journal.run_of(name.partition("/")[2]) for name in names} - {0}:
            clear_folder(Journal(self.path, "", [run]).unshown)

    @contextmanager
    def recording(self, journal: Journal) -> Iterator[None]:
        """Saves a stream's journal before the stream runs in the `with` block.

        If the stream fails before it has read or written anything, the journal's file is put back
        as it was, so that a job which cannot start leaves no trace.
        """
        path = join(self.path, journal.name)
        saved = read_file(path) if exists(path) else None
        pieces = journal.pieces
        journal.save()
        try:
            yield
        except BaseException:
            has_begun = journal.pieces != pieces or set(list_folder(self.path)) - set(self.files)
            if not has_begun and not journal.logs():
                if saved is None:
                    delete_files([path])
                else:
                    journal.save(saved)
            raise

    # What a job has written

    def summaries(self, folder: str, run: int) -> Iterator[Summary]:
        """A run's summaries in `folder`, which is `path` or `staging`."""
        for name, file in list_folder(folder).items():
            if SUMMARY_NAME.fullmatch(name) and parse_name(name).run == run:
                with suppress(FileNotFoundError):  # a job that is still running has set it aside
                    yield Summary.from_bytes(read_file(file.path), file.path)

    def rejects(self, folder: str) -> list[Reject]:
        """Up to `REJECTS_LOOKED_AT` of this job's rejects, from `path` or `staging`."""
        found: list[Reject] = []
        for name, file in list_folder(folder).items():
            if REJECTS_NAME.fullmatch(name) and (folder != self.path or name not in self.files):
                lines = read_file(file.path).splitlines()[: REJECTS_LOOKED_AT - len(found)]
                found += map(parse_reject, lines)
                if len(found) >= REJECTS_LOOKED_AT:
                    break
        return found


@contextmanager
def edited_folder(path: str, dry_run: bool = False) -> Iterator[OutputFolder]:
    """Claims an existing folder whose summaries a command will rewrite.

    For a dry run the folder is only read, and is not locked.
    """
    if not is_remote(path) and not os.path.isdir(path):
        raise CorestreamError(f"no such folder: {path}")
    folder = OutputFolder(path.rstrip("/") or path, Mode.EDIT)
    if not dry_run:
        with folder.claimed():
            yield folder
    elif exists(join(folder.path, UNFINISHED)):
        raise CorestreamError(f"a command has not finished changing {path}; run that again first")
    else:
        folder.look()
        yield folder


def _remove_if_empty(folder: str) -> None:
    with suppress(OSError):
        os.rmdir(folder)
