"""Erases chosen rows from a summary, a model or a folder, and leaves no old copy behind.

Rows are found by their kept values. Those values and the rows' points are removed, and so are the
rows' lines in the files of rejects.
"""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from ..coresets import CorestreamError, Summary
from ..coresets.analysis.erasing import Erased, Wanted, erased_summary
from ..coresets.format.storage import is_model
from ..coresets.model.storage import model_bytes, model_from_bytes
from ..coresets.model.updating import erased_model
from ..coresets.wording import counted, listed, remark
from ..readers import Reject
from ..readers.block import TEXT_SHOWN
from ..readers.filesystem import beneath, is_remote, read_file, status_of
from ..readers.folders.names import parts
from ..readers.outputs import REJECTS_NAME
from .finding import is_model_file
from .folder import OutputFolder, edited_folder
from .names import SET_ASIDE, SUFFIX, UNFINISHED


@dataclass
class Erasure:
    """What was removed, or would be.

    Attributes:
        files: For each summary or model that held any of the rows, how much was removed from it.
        rejects: The number of lines that were removed from the files of rejects.
        kept: For each summary or model that has points, the columns that it keeps.
    """

    files: dict[str, Erased] = field(default_factory=dict)
    rejects: int = 0
    kept: dict[str, Sequence[str]] = field(default_factory=dict)


def erase(
    path: str,
    wanted: Wanted,
    dry_run: bool = False,
    progress: Callable[[Sequence[str]], Iterable[str]] = iter,
) -> Erasure:
    """Erases the wanted rows from a summary, a model or a folder.

    Each subfolder is changed atomically by itself.
    """
    is_file = status_of(path) is not None if is_remote(path) else os.path.isfile(path)
    folders = [os.path.dirname(path) or "."] if is_file else _folders_in(path)
    erasure = Erasure()
    with ExitStack() as stack:
        claimed = [stack.enter_context(edited_folder(one, dry_run)) for one in folders]
        removals = []
        for folder in claimed:
            names = [os.path.basename(path)] if is_file else _names_in(folder)
            for name in progress(names):
                _stage_file(folder, name, wanted, erasure, dry_run)
            removals.append([] if is_file else _stage_rejects(folder, wanted, erasure, dry_run))
        _check_kept(wanted, erasure, path)
        for folder, removed in zip(claimed, removals, strict=True):
            if not dry_run and (removed or any(map(folder.holds, erasure.files))):
                folder.publish(removed)
    return erasure


def _folders_in(path: str) -> list[str]:
    """The folder, and each subfolder that has rejects or that commands read summaries from."""
    top = path.rstrip("/") or path
    if not is_remote(top) and not os.path.isdir(top):
        raise CorestreamError(f"no such file or folder: {path}")
    found = {
        os.path.dirname(file)
        for file in beneath(top)
        if not any(part.startswith(".") for part in parts(file[len(top) :]))
        and (file.endswith((SUFFIX, UNFINISHED)) or REJECTS_NAME.fullmatch(os.path.basename(file)))
    }
    return sorted({top, *found})


def _names_in(folder: OutputFolder) -> list[str]:
    """The names of the folder's summaries, whether visible or set aside, and of its models."""
    others = folder.files.keys() - {*folder.summary_names, *folder.rejects_names}
    models = [name for name in sorted(others) if is_model_file(folder.files[name].path)]
    aside = [name for name in folder.hidden if name.startswith(f"{SET_ASIDE}/summary")]
    return [*folder.summary_names, *aside, *models]


def _stage_file(
    folder: OutputFolder, name: str, wanted: Wanted, erasure: Erasure, dry_run: bool
) -> None:
    """Stages a copy of a summary or model without the wanted rows, and notes that in `erasure`."""
    path = (folder.files | folder.hidden)[name].path
    content = read_file(path)
    if is_model(content):
        model = model_from_bytes(content, path)
        before = model.summary
        model, erased = erased_model(model, wanted)
        content = model_bytes(model) if erased.values else content
    else:
        before = Summary.from_bytes(content, path)
        summary, erased = erased_summary(before, wanted)
        content = summary.to_bytes() if erased.values else content
    if before.point_count:
        erasure.kept[path] = before.kept_columns
    if erased.values:
        erasure.files[path] = erased
        if not dry_run:
            folder.stage_file(name, content)


def _stage_rejects(
    folder: OutputFolder, wanted: Wanted, erasure: Erasure, dry_run: bool
) -> list[str]:
    """Stages the files of rejects without the wanted rows. Returns the names of those to remove."""

    def edited(reject: Reject) -> Reject | None:
        kept = json.loads(reject.kept or "{}")
        # A reject has no kept values if its line could not be parsed, or if an earlier release
        # listed it. Its text is then searched for the wanted values instead.
        is_known = all(kept.get(column) is not None for column in wanted.texts)
        if wanted.matches(kept) or (
            not is_known and wanted.is_in(f"{reject.text} {reject.detail}")
        ):
            erasure.rejects += 1
            return None
        if not is_known and len(reject.text) >= TEXT_SHOWN:
            # The text was cut short, and a wanted value may have stood in the part that is gone.
            return replace(reject, text="")
        return reject

    return folder.stage_rejects(edited, dry_run)


def _check_kept(wanted: Wanted, erasure: Erasure, path: str) -> None:
    """Raises an error if no file keeps a column that is searched, and warns if only some do."""
    for column in wanted.texts:
        lacking = [file for file, kept in erasure.kept.items() if column not in kept]
        if lacking and len(lacking) == len(erasure.kept):
            names = sorted({name for kept in erasure.kept.values() for name in kept})
            others = f"only {listed(names)}" if names else "no column was"
            raise CorestreamError(
                f"the column {column!r} was not kept in {path} ({others}), "
                "so its rows cannot be found"
            )
        if lacking:
            some = counted(len(lacking), "file")
            remark(f"warning: {column!r} was not kept in {some}, such as {lacking[0]}")
