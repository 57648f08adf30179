"""`Summaries`: a collection of summaries, and every question that can be put to it.

Each method imports the code for its question, so that a program pays only for those that it asks.
"""

import html
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from ...coresets import CorestreamError, Summary
from ...coresets.parameters import MAX_SIZE, whole_number
from ...coresets.wording import counted, remark
from ...readers.appending import NewInput
from ...readers.inputs import Input
from ...readers.periods import find_zone
from ...store.folder import Mode
from ...store.models import ModelFile, load_model
from ...store.selection import Selection, describe
from ..questions.clusters import (
    centers_table,
    check_no_fit,
    clusters_of,
    counts_table,
    times_column,
)
from ..terminal.printing import progress
from .arguments import duration, instant, read_options, several
from .rejects import RejectsOf, rejects_beside, rejects_table

Path = str | os.PathLike[str]
LINES_SHOWN = 10  # a notebook shows at most this many lines of the table of windows


def open(*paths: Path, timezone: str | None = None) -> "Summaries":
    """Opens stored summaries. Their points are read only when a question needs them.

    >>> import corestream
    >>> corestream.summarize([[1.0], [3.0]], corestream.Clustering(k=1)).save("stored")
    >>> corestream.open("stored").rows
    2

    Args:
        *paths: Files, folders or globs, local or remote.
        timezone: The zone of the times that are given and shown. By default it is the one that the
            summaries were made with, or else UTC.

    Raises:
        CorestreamError: If a path names no summaries, or a file is found to be damaged.
    """
    find_zone(timezone)
    patterns = [os.path.expanduser(one) for path in paths for one in several(path)]
    if not patterns:
        raise CorestreamError("give open the path of some summaries")
    selection = Selection.at(patterns)
    zone = timezone or selection.stored_zone
    return Summaries(replace(selection, zone=zone), rejects_beside)


class Summaries:
    """The summaries of some windows and keys, from `summarize` or `open`.

    The methods answer questions about the rows that were summarised. Most return a `pyarrow.Table`,
    whose `to_pandas()` gives a DataFrame. `len()` gives the number of summaries, and iterating
    gives each as a `Summary`.

    Three arguments mean the same in every method. `model` is the path of a file that `track` keeps;
    with one, the clusters are the model's, and have names. `data` is any input that `summarize`
    takes. `**reading` says how to read that input, as it does for `summarize`.

    The examples of the methods start from these summaries:

    >>> import corestream
    >>> rows = {"day": ["2024-01-01"] * 3 + ["2024-01-02"], "x": [0.0, 0.0, 0.0, 8.0]}
    >>> problem = corestream.Clustering(k=2)
    >>> days = corestream.summarize(rows, problem, time_column="day", window="1d")
    >>> days
    <Summaries of 4 rows in 2 windows, from 2024-01-01 to 2024-01-03>
    """

    def __init__(
        self, selection: Selection, rejects_of: RejectsOf, files: NewInput | None = None
    ) -> None:
        self._selection = replace(selection, progress=partial(progress, unit=" summaries"))
        self._rejects_of, self._files = rejects_of, files or NewInput(None)

    def __len__(self) -> int:
        return len(self._selection.stored)

    def __iter__(self) -> Iterator[Summary]:
        return self._selection.load()

    @property
    def rows(self) -> int:
        """The exact number of rows that were summarised."""
        return sum({one.id: one.rows for one in self._selection.stored}.values())

    @property
    def rejected(self) -> int:
        """The exact number of rows that were rejected."""
        return sum({one.id: one.tally.rejected for one in self._selection.stored}.values())

    def select(
        self,
        start: str | date | None = None,
        end: str | date | None = None,
        key: str | Sequence[str] | None = None,
        *,
        size: int | None = None,
        half_life: str | timedelta | None = None,
    ) -> "Summaries":
        """Returns the summaries of some keys, or of the windows that start in a range of time.

        >>> days.select(start="2024-01-02").rows
        1

        Args:
            start: The earliest start of a window: a datetime, or text such as "2024-04".
            end: Only windows that start before this time are selected. A window is never cut.
            key: One key, or several.
            size: A question merges the summaries first. This is the most points in that merge.
            half_life: In such a merge, a window's weight is halved for each such span of its age.

        Raises:
            CorestreamError: If no summary would be left, or a key has none.
        """
        chosen = self._selection
        first, last = (instant(time, chosen.zone) for time in (start, end))
        if first is not None and last is not None and first >= last:
            raise CorestreamError(f"the start {start} is not before the end {end}")
        if key is not None:
            chosen = chosen.of_keys([str(one) for one in several(key)])
        chosen = replace(
            chosen.between(first, last),
            size=chosen.size if size is None else whole_number("size", size, 1, MAX_SIZE),
            half_life=chosen.half_life if half_life is None else duration(half_life),
        )
        files = self._files if len(chosen.stored) == len(self) else None
        return Summaries(chosen, self._rejects_of, files)

    def merged(self) -> Summary:
        """Merges the summaries into one `Summary`, with its `points` (m × d) and `weights` (m).

        >>> days.merged().weights.sum().item()
        4.0
        """
        return self._merged

    @cached_property
    def _merged(self) -> Summary:
        return self._selection.merged()

    def windows(self) -> pa.Table:
        """Lists the windows and keys, with their exact counts of rows.

        >>> days.windows()["rows"].to_pylist()
        [3, 1]

        Returns:
            A table with a row for each window and key, in order of time. Its columns are
            `window_start`, `window_end`, `key`, `rows` and `rejected`.
        """
        places: dict[Any, dict[str, Any]] = {}
        for one in self._selection.stored:
            places.setdefault((one.window, one.key), {})[one.id] = one.tally
        order = sorted(places, key=lambda place: (place[0] or (), place[1] or ""))
        starts = [window.start if window else None for window, _ in order]
        ends = [window.end if window else None for window, _ in order]
        return pa.table(
            {
                "window_start": times_column(starts, self._selection.zone),
                "window_end": times_column(ends, self._selection.zone),
                "key": pa.array([key for _, key in order], pa.string()),
                "rows": [sum(tally.rows for tally in places[at].values()) for at in order],
                "rejected": [sum(tally.rejected for tally in places[at].values()) for at in order],
            }
        )

    def rejects(self) -> pa.Table:
        """Lists the rows that could not be used, with the reason for each.

        They are those of these summaries' windows and keys. A row whose time or key is unknown is
        listed for each window or key that has any rejects.

        >>> days.rejects().num_rows
        0

        Returns:
            A table with a row for each rejected row. `file` and `position` say where it was,
            `reason` and `detail` what was wrong, and `text` how it began. `time` and `key` are null
            if unknown. If any of the rows has kept values, they are in a struct column `kept`.
        """
        rejects = self._rejects_of(self._selection.stored)
        return rejects_table(list(rejects), self._selection.zone)

    def save(
        self, folder: Path, *, append: bool = False, replace: bool = False, overwrite: bool = False
    ) -> None:
        """Writes the summaries and their rejects into a folder, all together or not at all.

        >>> days.save("days")

        Args:
            folder: A local folder, or a remote one such as "s3://bucket/weeks".
            append: Keep the summaries that the folder has, and add these to them.
            replace: Replace the folder's summaries of the windows and keys that these have rows of.
            overwrite: Replace all of the folder's summaries.

        Raises:
            CorestreamError: If the folder already has summaries, and none of the three is given.
        """
        from .saving import save

        path, mode = os.path.expanduser(folder), Mode.of(overwrite, append, replace)
        stored = self._selection.stored
        save(path, mode, stored, self._rejects_of(stored), self._files)

    # Clusters

    def centers(
        self, k: int | None = None, *, effort: str = "quick", model: Path | None = None
    ) -> pa.Table:
        """Finds the clusters of all the summarised rows.

        >>> days.centers().select(["label", "share", "center"]).to_pylist()
        [{'label': 0, 'share': 0.75, 'center': [0.0]}, {'label': 1, 'share': 0.25, 'center': [8.0]}]

        Args:
            k: Fit this many centers. By default they are those of the summaries' own k.
            effort: "thorough" takes several times as long, for centers that cost less.
            model: Use this model's clusters, and add their `name` and `group`.

        Returns:
            A table with a row for each cluster. It has the cluster's `label`, its `share` of the
            rows by weight, its `cost_share`, and its `center` as d numbers in the input's units.
            `words` and `examples` come from the kept columns, and are empty lists without any.
        """
        summary = self.merged()
        return centers_table(summary, clusters_of(summary, k, effort, load_model(model)))

    def assign(
        self,
        data: Any,
        k: int | None = None,
        *,
        effort: str = "quick",
        model: Path | None = None,
        carry: Sequence[str] | str = (),
        **reading: Any,
    ) -> pa.Table:
        """Labels each row of `data` with its nearest cluster.

        The input's columns are matched to those of the summaries by name.

        >>> days.assign({"x": [7.0, None]}).select(["label", "rejected"]).to_pylist()
        [{'label': 1, 'rejected': None}, {'label': None, 'rejected': 'missing value'}]

        Args:
            data: The rows to label.
            k: As for `centers`.
            effort: As for `centers`.
            model: Use this model's clusters, and add their `name` and `group`.
            carry: Columns of the input to copy into the answer.
            **reading: Such as `columns`, if the input has other names for the summaries' columns.

        Returns:
            A table with a row for each row of `data`, in the same order. It has the `label`, the
            `distance` to that center, and an `outlier_score`, which is 1 on average. A row that
            cannot be used has nulls there, and its reason in `rejected`.
        """
        from ..questions.row_answers import labelling

        state = load_model(model)
        if state:
            state.check_suits(self._selection.stored[0])
        summary = state.summary if state else self.merged()
        clusters = clusters_of(summary, k, effort, state)
        options = read_options(carry=carry, **reading)
        return labelling(summary, clusters, Input(data), options).whole()

    def drift(self, k: int | None = None, *, model: Path | None = None) -> pa.Table:
        """Finds the clusters that changed from window to window, beyond sampling noise.

        Without a model, each window is compared with the one before it of the same key.

        >>> days.drift().num_rows  # four rows are too few to show anything
        0

        Args:
            k: Take the labels from this many centers.
            model: Give the changes that this model has found, or would find. It is not updated.

        Returns:
            A table with a row for each change. `window_start`, `window_end`, `key` and `label` say
            where it is, and `change` is "appeared", "vanished", "grew", "shrank" or "moved".
            `share_before` and `share` are the cluster's shares of the rows. `center`, `words` and
            `examples` describe the rows that changed, and `shift` is how far they moved.

            With a model there is also the cluster's `name`. Without one, a change may concern only
            a part of its cluster, whose own shares are in `part_share_before` and `part_share`.
        """
        from ..questions.changes import changes_table, drift
        from ..questions.tracking import drift_with_model

        if state := load_model(model):
            check_no_fit(k)
        found = drift_with_model(self._selection, state) if state else drift(self._selection, k)
        return changes_table(list(found), self._selection.zone, has_model=bool(state))

    def track(
        self,
        model: Path,
        k: int | None = None,
        *,
        names: Mapping[int, str] | Any = None,
        groups: int | None = None,
        refit: bool = False,
        effort: str = "quick",
    ) -> pa.Table:
        """Makes a model of the clusters, or brings one up to date with these summaries.

        A model is a file that keeps the clusters' labels and names the same from run to run.

        >>> days.track("topics.model", names={1: "eights"}).num_rows
        0
        >>> days.assign({"x": [7.0]}, model="topics.model")["name"].to_pylist()
        ['eights']

        Args:
            model: The model's file.
            k: How many centers to fit, when the model is made or with `refit`.
            names: A dict from labels to names, or a table or file of `label` and `name`.
            groups: Put the clusters into this many broader groups.
            refit: Fit the centers again. A warning names the labels that are retired or new.
            effort: As for `centers`.

        Returns:
            The changes in the windows that are new to the model, in a table like that of `drift`.
            It is empty when the model is first made.
        """
        from ..questions.changes import changes_table
        from ..questions.tracking import track

        done = track(self._selection, ModelFile(model), k, effort, names, groups, refit)
        for outcome in ("retired", "new"):
            if labels := [str(fate.label) for fate in done.fates if fate.outcome == outcome]:
                remark(f"after the refit, these labels are {outcome}: {', '.join(labels)}")
        return changes_table(done.windows, self._selection.zone, has_model=True)

    def counts(self, model: Path) -> pa.Table:
        """Estimates how many rows each of a model's clusters has in each window and key.

        >>> _ = days.track("counted.model")
        >>> days.counts("counted.model")["rows"].to_pylist()
        [3, 0, 0, 1]

        Args:
            model: The model's file, which `track` has made.

        Returns:
            A table with a row for each window, key and cluster. Its columns are `window_start`,
            `key`, `label`, `name`, `group`, `rows` and `error`, the standard error of `rows`. The
            estimates for one window and key add up to its exact number of rows.
        """
        return counts_table(self._selection, ModelFile(model).load())

    def verify(self, data: Any, *, seed: int = 0, **reading: Any) -> pa.Table:
        """Measures the summaries' error against the raw rows, as a check before deleting those.

        It tries several kinds of *probe*, such as sets of centers, and compares each one's cost on
        the summaries with its cost on the rows.

        >>> days.verify(rows)["error"][0].as_py()
        0.0

        Args:
            data: The rows that were summarised. Rows of other times or keys are left out.
            seed: The seed for the random probes.
            **reading: How to read `data`. The weight, time and key columns are by default those
                that the summaries were made with.

        Returns:
            A table with each kind of `probe` and its relative `error`, the worst first.
        """
        from ..questions.verifying import verify

        errors = verify(self._selection, Input(data), read_options(**reading), seed).verdict.errors
        table = pa.table({"probe": list(errors), "error": list(errors.values())})
        return table.sort_by([("error", "descending")])

    def report(
        self,
        path: Path,
        k: int | None = None,
        *,
        title: str | None = None,
        model: Path | None = None,
    ) -> None:
        """Writes a report as one HTML page, which needs no other file.

        The `report` extra must be installed.

        >>> days.report("days.html")

        Args:
            path: The local file to write. Its name must end in .html or .htm.
            k: As for `centers`.
            title: The page's heading.
            model: Show this model's clusters, with their names.
        """
        from ..report.writing import write_report

        write_report(os.path.expanduser(path), self._selection, k, title, load_model(model))

    # Regression

    def regress(
        self,
        quantile: float | Sequence[float] | None = None,
        columns: Sequence[str] | None = None,
        *,
        intercept: bool = True,
        by_key: bool = False,
        by_window: bool = False,
        refine: Any = None,
        **reading: Any,
    ) -> pa.Table:
        """Fits a linear model of the target, from summaries that were made for regression.

        >>> trips = {"km": [1.0, 2.0, 4.0], "fare": [5.0, 7.0, 11.0]}
        >>> fares = corestream.summarize(trips, corestream.Embedding(p=2, target="fare"))
        >>> [round(value, 6) for value in fares.regress()["coefficient"].to_pylist()]
        [2.0, 3.0]

        Args:
            quantile: One or more quantiles to fit, from summaries with p = 1.
            columns: The features to use; by default all.
            intercept: Whether to fit an intercept. If not, the fit goes through the origin.
            by_key: Make one fit for each key. By default the rows of all keys are pooled.
            by_window: Make one fit for each window.
            refine: The raw rows. They are read several times, to give the exact fit.
            **reading: How to read `refine`.

        Returns:
            A table with a row for each term of each fit. Its columns are `window_start`, `key`,
            `quantile`, `term`, `coefficient` and `error`. The error is the standard error against
            the fit on all the rows, and is not a confidence interval.
        """
        from ..questions.fits import fits_table, fitted, refined, regressions_of

        selection, quantiles, options = self._selection, several(quantile), read_options(**reading)
        regressions = regressions_of(selection, columns, intercept, by_key, by_window)
        if refine is None:
            return fits_table(fitted(regressions, quantiles), selection.zone)
        fits, _ = refined(selection, regressions, quantiles, Input(refine), options)
        return fits_table(fits, selection.zone)

    def predict(
        self,
        data: Any,
        quantile: float | Sequence[float] | None = None,
        columns: Sequence[str] | None = None,
        *,
        intercept: bool = True,
        by_key: bool = False,
        by_window: bool = False,
        carry: Sequence[str] | str = (),
        **reading: Any,
    ) -> pa.Table:
        """Fits a linear model as `regress` does, and predicts the target for each row of `data`.

        >>> trips = {"km": [1.0, 2.0, 4.0], "fare": [5.0, 7.0, 11.0]}
        >>> fares = corestream.summarize(trips, corestream.Embedding(p=2, target="fare"))
        >>> round(fares.predict({"km": [10.0]})["prediction"][0].as_py(), 6)
        23.0

        Args:
            data: The rows to predict for. They need not have the target column.
            quantile: As for `regress`.
            columns: As for `regress`.
            intercept: As for `regress`.
            by_key: Predict each row with the fit of its own key.
            by_window: Predict each row with the fit of the window that holds its time.
            carry: Columns of the input to copy into the answer.
            **reading: How to read `data`.

        Returns:
            A table with a row for each row of `data`, in the same order. It has a `prediction`, or
            with several quantiles a column for each, such as `prediction_0.5`. A row that has no
            prediction has its reason in `rejected`.
        """
        from ..questions.fits import predicting, regressions_of

        regressions = regressions_of(self._selection, columns, intercept, by_key, by_window)
        options = read_options(carry=carry, **reading)
        return predicting(regressions, several(quantile), Input(data), options).whole()

    # Display, in a terminal and in a notebook

    def __repr__(self) -> str:
        stored = self._selection.stored
        windows = sorted({one.window for one in stored if one.window})
        keys = {one.key for one in stored} - {None}
        text = f"Summaries of {counted(self.rows, 'row')}"
        if windows:
            span = describe(windows[0].spanning(windows), self._selection.zone)
            text += f" in {counted(len(windows), 'window')}, from {span}"
        return f"<{text}, with {counted(len(keys), 'key')}>" if keys else f"<{text}>"

    def _repr_html_(self) -> str:
        table = self.windows()
        names = [name for name in table.column_names if table[name].null_count < len(table)]
        table, half = table.select(names), LINES_SHOWN // 2
        if len(table) <= LINES_SHOWN:
            lines = _lines(table)
        else:
            lines = [*_lines(table[:half]), ["…"] * len(names), *_lines(table[-half:])]
        head = "".join(f"<th>{name}</th>" for name in names)
        body = "".join(f"<tr><td>{'</td><td>'.join(line)}</td></tr>" for line in lines)
        caption = html.escape(repr(self)[1:-1])
        return f"<table><caption>{caption}</caption><tr>{head}</tr>{body}</table>"


def _lines(table: pa.Table) -> list[list[str]]:
    def cell(value: Any) -> str:
        if isinstance(value, date):
            return value.strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
        return f"{value:,}" if isinstance(value, int) else html.escape(str(value or ""))

    return [list(map(cell, row.values())) for row in table.to_pylist()]
