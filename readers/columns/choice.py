"""Chooses the columns to use when the user names none, and says what was left out."""

import re
import shlex
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice

from ...coresets.errors import CorestreamError
from ..selection import Selection
from .matching import CHARACTERS_SHOWN, NAMES_SHOWN, listed, role_names
from .survey import CUT, EMPTY, NUMBER, UNEVEN_VECTORS, VECTOR, Column, Survey

# What pandas and Dask call an index that had no name.
INDEX_NAME = re.compile(r"__index_level_\d+__|__null_dask_index__|Unnamed: 0(\.\d+)*")
VECTOR_FIELDS = ("type", "size", "indices", "values", "data", "shape")
FIELD = "field of a vector"


def default_columns(surveys: Sequence[Survey], warnings: list[str]) -> tuple[str, ...]:
    """The first file's vector column, or else its numeric columns.

    Columns with a role are left out.
    """
    first = surveys[0]
    options = first.source.options
    roles = {first.names.get(name) for name in role_names(options, first.names)}
    kinds = {name: _kind(name, surveys) for name in first.source.names if name not in roles}
    vectors = [name for name, kind in kinds.items() if kind == VECTOR]
    if len(vectors) > 1:
        raise CorestreamError(
            f"{first.names.where} has several vector columns, {listed(vectors)}: "
            "choose with --columns"
        )
    if not vectors and (uneven := [n for n, kind in kinds.items() if kind == UNEVEN_VECTORS]):
        raise CorestreamError(
            f"{uneven[0]!r} of {first.names.where} holds vectors, but its cells differ in length: "
            f"{_way_to_read(uneven[0], first)}; --columns can also name other columns"
        )
    cut = [name for name, kind in kinds.items() if kind == CUT]  # `check_whole` refuses these
    chosen = vectors or cut or [name for name, kind in kinds.items() if kind == NUMBER]
    if not chosen and options.target is None and not options.categorical:
        found = ", ".join(
            f"{name[:CHARACTERS_SHOWN]!r} ({_described(kind, first.columns[name])})"
            for name, kind in islice(kinds.items(), NAMES_SHOWN)
        )
        message = f"{first.names.where} has no numeric column to use"
        if found:
            message += f": there are mostly missing or non-numeric values in {found}"
        raise CorestreamError(message)
    remarks = defaultdict(list)
    for name, column in first.columns.items():
        if name in kinds and name not in first.source.aside and column.with_unit:
            remarks[f"is left out as {_described(column.kind, column)}"].append(name)
        elif name in kinds and _is_index(name, first):
            remarks["looks like a row number and has no name, so it is left out"].append(name)
    for name in chosen:
        if remark := first.columns[name].remark:
            remarks[remark].append(name)
    for remark, names in remarks.items():
        subject = "column" if len(names) == 1 else "each of the columns"
        warnings.append(f"{subject} {listed(names)} {remark}")
    if chosen:
        return tuple(chosen)
    # With no other column, a row consists of just the categorical columns or the target.
    return tuple(first.names.require(options.categorical or [options.target or ""]))


def _way_to_read(name: str, survey: Survey) -> str:
    if survey.source.can_explode and len(survey.shapes.get(name, ())) > 1:
        return f"--explode {shlex.quote(name)} makes a row of each vector"
    return f"--columns {shlex.quote(name)} takes those of the usual length"


def _described(kind: str, column: Column) -> str:
    if column.with_unit:
        return f"{kind}: numbers with a unit, such as {column.with_unit!r}"
    return kind


def _is_index(name: str, survey: Survey) -> bool:
    """Whether this is a nameless column in which pandas, Dask or R saved row labels."""
    nameless = name in survey.source.index_columns or INDEX_NAME.fullmatch(name)
    return bool(nameless) and survey.columns[name].kind == NUMBER


def _is_field(name: str, survey: Survey) -> bool:
    """Whether this column is one field of a struct that is read whole, as a vector."""
    whole, _, field = name.rpartition(".")
    return field in VECTOR_FIELDS and whole in survey.names.names and whole in survey.shapes


def joined_vectors(survey: Survey, selection: Selection) -> list[str]:
    """A warning for each column in use whose cells hold several vectors."""
    return [
        f"{part.name!r} holds {shape[0]:,} vectors in each record, and they are joined into one "
        f"row; {_way_to_read(part.name, survey)}"
        for part in selection.parts
        if survey.source.can_explode
        and len(shape := survey.shapes.get(part.name, ())) > 1
        and shape[0] > 1
    ]


def check_whole(survey: Survey, selection: Selection) -> None:
    """Refuses vectors that were saved as shortened text, such as `[0.1 0.2 ... 0.9]`."""
    for part in selection.parts:
        if survey.columns[part.name].kind == CUT:
            raise CorestreamError(
                f"the vectors in {part.name!r} of {survey.names.where} were cut short with '...' "
                "when they were saved, so their values are lost; save them again as Parquet or .npy"
            )


def _kind(name: str, surveys: Sequence[Survey]) -> str:
    """What a column holds, judged by the first file in which it is not empty."""
    first = surveys[0]
    if _is_index(name, first):
        return "row number"
    if _is_field(name, first):
        return FIELD
    whole, _, field = name.rpartition(".")
    if field in ("indices", "values") and all(
        f"{whole}.{n}" in first.names.names for n in ("indices", "values")
    ):
        return "half of a sparse vector that has no size"
    if name in first.source.aside:
        return first.source.aside[name]
    for survey in surveys:
        own = survey.names.get(name)
        if own in survey.columns and survey.columns[own].kind != EMPTY:
            return survey.columns[own].kind
    return EMPTY


def unused_columns(
    surveys: Sequence[Survey], selections: Sequence[Selection], by_default: bool
) -> dict[str, str]:
    """For each column that is not read, the reason."""
    first, used = surveys[0], set(selections[0].names)
    found = {}
    for name in first.source.names:
        if name not in used and not _is_field(name, first):
            kind = _kind(name, surveys) if by_default else "not in --columns"
            found[name] = "beside a vector column" if kind == NUMBER else kind
    for other in surveys[1:]:
        for name in other.source.names:
            if not first.names.get(name) and not _is_field(name, other):
                found.setdefault(name, f"not in {first.names.where}")
    return found
