"""Publishes a job's new summaries beside those that a folder has, or in place of some of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from os.path import basename

from ..coresets import CorestreamError
from ..coresets.format.contents import Window
from ..coresets.problem import Problem
from ..coresets.stream.merging import check_mergeable
from ..coresets.wording import counted, remark
from ..readers import Reject
from ..readers.filesystem import list_folder
from .folder import Mode, OutputFolder
from .selection import describe
from .stored import Stored, stored_at

ALL_TIME = Window(-(2**63), 2**63)  # for a summary without a window


def check_addable(
    folder: OutputFolder, problem: Problem, columns: tuple[str, ...], read_with: Mapping[str, str]
) -> None:
    """Checks that a job's summaries can be added to those that the folder already has.

    Raises an error if the two could not be merged. Warns if the job has another time zone, weight
    column or key column than the latest stored summary.
    """
    if not folder.stored:
        return
    latest = max(folder.stored, key=lambda one: one.window or ALL_TIME)
    check_mergeable(latest, problem, columns, "this job's summaries")
    for name in ("timezone", "weight_column", "key_column"):
        stored, given = latest.read_with.get(name), read_with.get(name)
        if latest.read_with and stored != given:
            flag = f"--{name.replace('_', '-')}"
            stored_flag = f"{flag} {stored}" if stored else f"no {flag}"
            remark(
                f"warning: the summaries in {folder.path} were made with {stored_flag}, "
                f"and these are made with {given or 'none'}"
            )


def publish_new(folder: OutputFolder) -> int:
    """Publishes the staged files, and tells the user what became of the earlier summaries.

    The folder's mode decides whether the earlier summaries stay, are replaced or are all removed.
    Returns the size of the new summaries in bytes.
    """
    if folder.mode is Mode.OVERWRITE and folder.summary_names:
        size = folder.publish()
        remark(f"--overwrite removed {_summaries(len(folder.summary_names))}")
        return size
    if not folder.stored:
        return folder.publish()
    new = stored_at([file.path for file in list_folder(folder.staging, "summary").values()])
    if folder.mode is Mode.REPLACE:
        return _publish_replacing(folder, new)
    size = folder.publish()
    _note_shared_windows(folder.stored, new)
    return size


def _publish_replacing(folder: OutputFolder, new: list[Stored]) -> int:
    """Publishes for --replace, which removes each stored summary that the new windows cover."""
    with_rows, any_at_all = _spans([one for one in new if one.rows]), _spans(new)
    replaced = []
    for old in folder.stored:
        window = old.window or ALL_TIME
        # A stored summary that has rows is never replaced by one that only counts rejects.
        spans = with_rows[old.key] if old.rows else any_at_all[old.key]
        if any(span.holds(window) for span in spans):
            replaced.append(old)
        elif old.rows and any(span.overlaps(window) for span in spans):
            covers = (
                describe(old.window, old.read_with.get("timezone")) if old.window else "all time"
            )
            raise CorestreamError(
                f"--replace would replace only a part of {old.source}, which covers {covers}; give "
                "the rows of all its windows, or remove that file; nothing was changed"
            )
    removed = [basename(old.source) for old in replaced]
    if any(old.tally.rejected for old in replaced):
        spans_by_key = _spans(replaced)
        removed += folder.stage_rejects(lambda one: None if _lies_in(one, spans_by_key) else one)
    size = folder.publish(removed)
    rows = counted(sum(old.rows for old in replaced), "row")
    remark(f"--replace removed {_summaries(len(replaced))} of {rows}")
    return size


def _lies_in(reject: Reject, spans: Mapping[str | None, list[Window]]) -> bool:
    """Whether a rejected row's time is within the spans of its key, or else those of no key."""
    moment = ALL_TIME if reject.time is None else Window(reject.time, reject.time + 1)
    return any(span.holds(moment) for span in spans.get(reject.key, spans.get(None, ())))


def _note_shared_windows(stored: Sequence[Stored], new: Sequence[Stored]) -> None:
    """Tells the user if rows were appended to windows that already had some."""
    spans = _spans([old for old in stored if old.rows])
    shared = [
        one
        for one in new
        if one.rows and one.window and any(span.overlaps(one.window) for span in spans[one.key])
    ]
    if shared and (window := shared[0].window):
        first = describe(window, shared[0].read_with.get("timezone"))
        which = (
            f"the window {first}"
            if len(shared) == 1
            else f"{len(shared):,} windows, from {first} on,"
        )
        remark(
            f"{which} already had rows, and the new ones were added; to correct rows, use --replace"
        )


def _spans(summaries: Sequence[Stored]) -> dict[str | None, list[Window]]:
    """For each key, the spans of time that its windows cover. Windows that touch form one span."""
    spans: dict[str | None, list[Window]] = defaultdict(list)
    for one in sorted(summaries, key=lambda one: one.window or ALL_TIME):
        window, own = one.window or ALL_TIME, spans[one.key]
        if own and window.start <= own[-1].end:
            own[-1] = Window.spanning([own[-1], window])
        else:
            own.append(window)
    return spans


def _summaries(count: int) -> str:
    return counted(count, "summary", "summaries")
