"""Reads a job from a YAML file. Each key becomes the command-line flag of the same name."""

import argparse
import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ...coresets.errors import CorestreamError
from .beam_import import import_beam
from .flags import closest, own_spelling, parse_arguments

MAX_JOB_BYTES = 4 * 2**20  # so that a data file given by mistake is not read into memory
TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
NOTHING = ("", "~", "null")
COMMA_LISTS = ("--columns", "--missing", "--keep", "--categorical", "--time-column")
# The flags of each set exclude each other. If the command line gives one, the file's are ignored.
ALTERNATIVES = (("size", "epsilon"), ("overwrite", "append", "replace"), ("scales", "scales_from"))


class _TextLoader(yaml.BaseLoader):
    """Loads every value as text, and refuses a key that is given twice.

    Each flag then parses its own value. YAML's rules would read `1e-2` as text, and a column named
    `no` as false.
    """

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if (name := self.construct_scalar(key)) in seen:
                raise yaml.MarkedYAMLError(None, None, f"{name} is given twice", key.start_mark)
            seen.add(name)
        return super().construct_mapping(node, deep)


def read_job(path: str, parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The flags that the file gives, parsed by `parser`."""
    try:
        return parse_arguments(parser, list(_flags(_load(path), parser)))
    except CorestreamError as error:
        raise CorestreamError(f"{path}: {error}") from None


def overridden(job: argparse.Namespace, overrides: argparse.Namespace) -> argparse.Namespace:
    """Combines the flags of a job's file with those of the command line, which take precedence."""
    given = {name: value for name, value in vars(overrides).items() if value is not None}
    withdrawn = {name: None for pair in ALTERNATIVES if given.keys() & pair for name in pair}
    beam_flags = {"beam_flags": job.beam_flags + overrides.beam_flags}
    return argparse.Namespace(**vars(job) | withdrawn | given | beam_flags)


def _load(path: str) -> dict[str, Any]:
    try:
        with Path(path).open("rb") as file:
            text = file.read(MAX_JOB_BYTES + 1)
        if len(text) > MAX_JOB_BYTES:
            raise CorestreamError(f"a job may have at most {MAX_JOB_BYTES:,} bytes")
        job = yaml.load(text, _TextLoader)
    except OSError as error:
        raise CorestreamError(str(error.strerror).lower()) from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise CorestreamError(f"{line}{error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        reason = error if isinstance(error, CorestreamError) else "this is not a YAML job"
        raise CorestreamError(str(reason)) from None
    if not isinstance(job, dict):
        raise CorestreamError("a job is a YAML mapping, such as `k: 10`")
    return job


def _flags(job: dict[str, Any], parser: argparse.ArgumentParser) -> Iterator[str]:
    """Yields the words of the command line that a YAML job stands for."""
    known = {flag: a for flag, a in parser._option_string_actions.items() if a.dest != "help"}
    keys: dict[str, str] = {}
    for key, value in job.items():
        flag = own_spelling("input" if key == "inputs" else key, known)
        if key == "beam" and isinstance(value, dict):
            for name, setting in value.items():
                yield from _beam_flags(name, setting, ())
        elif key == "beam" and value in NOTHING:
            continue
        elif not flag:
            yield from _beam_flags(key, value, tuple(known))
        elif keys.setdefault(known[flag].dest, key) != key:
            raise CorestreamError(f"{keys[known[flag].dest]} and {key} are the same key")
        elif value in NOTHING:
            continue
        elif known[flag].nargs == 0:
            if str(_text(key, value)).lower() not in TRUTH:
                raise CorestreamError(f"{key} must be true or false")
            if TRUTH[value.lower()]:
                yield flag
        elif flag == "--scales" and isinstance(value, dict):
            scales = [f"{name}={_text(key, scale)}" for name, scale in value.items()]
            yield f"{flag}={_joined(scales)}"
        elif flag in COMMA_LISTS and isinstance(value, list):
            yield f"{flag}={_joined([_text(key, item) for item in value])}"
        else:
            items = value if flag == "--input" and isinstance(value, list) else [value]
            yield from (f"{flag}={_text(key, item)}" for item in items)


def _beam_flags(key: str, value: Any, own: tuple[str, ...]) -> Iterator[str]:
    """Yields the flags for a key that must be one of Beam's.

    `own` are the job's own flags, which may be suggested if the key is unknown.
    """
    import_beam()
    from ...runners.flags import beam_flag_names

    names = beam_flag_names()
    flag = next((f"--{name}" for name in (key, key.replace("-", "_")) if f"--{name}" in names), "")
    if not flag:
        close = closest(key, own, names)
        hint = f"; did you mean {close.lstrip('-').replace('-', '_')}?" if close else ""
        raise CorestreamError(f"unknown key {key!r}{hint}")
    for item in value if isinstance(value, list) else [value]:
        if _text(key, item).lower() == "true":
            yield flag
        elif item.lower() not in ("false", *NOTHING):
            yield f"{flag}={item}"


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        kind = "list" if isinstance(value, list) else "mapping"
        raise CorestreamError(f"{key} has a {kind} where a single value belongs")
    return value


def _joined(items: list[str]) -> str:
    """Joins items with commas, quoting any that holds one, so that `comma_list` can split them."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(items)
    return line.getvalue()
