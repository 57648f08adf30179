"""Linear models as a table, or as JSON."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...coresets import Summary
from ...coresets.analysis.regression import Fit, influences, regress
from ...coresets.embedding.problem import INTERCEPT
from ...coresets.kept import Record
from ...coresets.wording import counted, listed, remark
from .centers import describe_row
from .printing import note, print_table

DECIDING_ROWS = 8  # how many of the most influential rows are shown with a fit
MOST_DIGITS = 7  # the most significant digits shown of a coefficient
# A coefficient is written without an exponent if its first digit's power of ten is in this range.
PLAIN_POWERS = range(-4, 9)
COLLINEAR_NAMED = 50  # a warning names at most this many collinear features


def with_error(value: float, error: float) -> str:
    """Formats a value with its error, such as "3.142 ± 0.012".

    The error gets two significant digits, and the value is rounded to the same decimal place.
    """
    if not error:
        return f"{value:.{MOST_DIGITS}g}"
    # The powers of ten of the last and the first digit to show.
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    if first - last >= MOST_DIGITS:
        return f"{value:.{MOST_DIGITS}g} ± {error:.2g}"
    power = 0 if first in PLAIN_POWERS else first
    places = max(0, power - last)
    shown = (f"{round(number, -last) / 10.0**power:z.{places}f}" for number in (value, error))
    exponent = f"e{power:+03}" if power else ""
    return " ± ".join(text + exponent for text in shown)


def deciding_rows(summary: Summary) -> list[tuple[float, Record]]:
    """The influence and the kept values of the rows that most decide a fit, the strongest first."""
    if not summary.kept_columns:
        return []
    influence, kept = influences(summary), summary.kept
    order = [point for point in np.argsort(-influence) if kept[point]]
    return [(float(influence[point]), kept[point]) for point in order[:DECIDING_ROWS]]


def warn_of_weak_fits(fits: Sequence[Fit], key: str | None = None) -> None:
    whose = "" if key is None else f"for the key {key!r}, "
    if collinear := fits[0].collinear:
        names = listed(collinear, COLLINEAR_NAMED)
        remark(f"warning: {whose}collinear features, given the minimum-norm answer: {names}")
    if thin := [fit for fit in fits if fit.size_needed]:
        quantiles = listed([str(fit.quantile or 0.5) for fit in thin])
        size = max(fit.size_needed or 0 for fit in thin)
        remark(
            f"warning: {whose}the summary is too thin for the quantile {quantiles}: "
            f"summarise with --size {size}, or use regress --refine"
        )


def as_json(summary: Summary, fits: Sequence[Fit]) -> list[dict[str, Any]]:
    examples = [kept for _, kept in deciding_rows(summary)]
    objects = []
    for fit in fits:
        one: dict[str, Any] = {"quantile": fit.quantile} if len(fits) > 1 else {}
        one |= {"coefficients": fit.coefficients, "intercept": fit.intercept, "errors": fit.errors}
        if examples:
            one["examples"] = examples
        objects.append(one)
    return objects


def print_fits(summary: Summary, fits: Sequence[Fit]) -> None:
    """Prints the coefficients, with a column for each fit, and then the most influential rows."""
    titles = [f"quantile {fit.quantile}" for fit in fits] if len(fits) > 1 else ["coefficient"]
    terms = [*fits[0].coefficients, INTERCEPT]
    columns = [_cells(fit, terms) for fit in fits]
    header = ["column", *titles]
    rare = {term: rows for fit in fits for term, rows in fit.rare_levels.items()}
    if rare:
        header.append("")
        columns.append([f"(about {counted(rare[t], 'row')})" if t in rare else "" for t in terms])
    print_table(header, zip(terms, *columns, strict=True), left=1)
    if rows := deciding_rows(summary):
        print()
        names = summary.kept_columns
        title = f"rows that most decide the fit ({' | '.join(names)})"
        lines = [(f"{influence:,.1f}x", describe_row(kept, names)) for influence, kept in rows]
        print_table(["influence", title], lines, left=2)


def _cells(fit: Fit, terms: Sequence[str]) -> list[str]:
    """A fit's coefficients with their errors, padded so that the ± signs line up."""
    values = fit.coefficients | {INTERCEPT: fit.intercept}
    parts = [with_error(values[t], fit.errors.get(t, 0)).partition(" ±") for t in terms]
    width = max(len(sign + error) for _, sign, error in parts)
    return [value + (sign + error).ljust(width) for value, sign, error in parts]


def print_fit(summary: Summary) -> None:
    fits = [regress(summary)]
    warn_of_weak_fits(fits)
    print_fits(summary, fits)
    explain_errors(fits)


def explain_errors(fits: Sequence[Fit]) -> None:
    if any(error for fit in fits for error in fit.errors.values()):
        note(
            "± is the summary's standard error against the fit on all its rows,"
            " not a confidence interval"
        )
    if any(fit.rare_levels for fit in fits):
        note("a level with few rows is marked: its coefficient says little about other rows")
