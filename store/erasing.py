"""Removes some rows' kept values and points from a folder or a file, and leaves no old copy."""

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
        files: What went from each summary or model that held any of the rows.
        rejects: The rejected rows that are no longer listed.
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
    """Its summaries, in sight or set aside, and any models that are kept beside them."""
    others = folder.files.keys() - {*folder.summary_names, *folder.rejects_names}
    models = [name for name in sorted(others) if is_model_file(folder.files[name].path)]
    aside = [name for name in folder.hidden if name.startswith(f"{SET_ASIDE}/summary")]
    return [*folder.summary_names, *aside, *models]


def _stage_file(
    folder: OutputFolder, name: str, wanted: Wanted, erasure: Erasure, dry_run: bool
) -> None:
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
    def edited(reject: Reject) -> Reject | None:
        kept = json.loads(reject.kept or "{}")
        # A line that could not be parsed has no kept values, nor has one of an earlier release.
        is_known = all(kept.get(column) is not None for column in wanted.texts)
        if wanted.matches(kept) or (
            not is_known and wanted.is_in(f"{reject.text} {reject.detail}")
        ):
            erasure.rejects += 1
            return None
        # If only the start of such a line is listed, the value may have stood in the rest.
        return (
            replace(reject, text="") if not is_known and len(reject.text) >= TEXT_SHOWN else reject
        )

    return folder.stage_rejects(edited, dry_run)


def _check_kept(wanted: Wanted, erasure: Erasure, path: str) -> None:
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
