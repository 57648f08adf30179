"""The `corestream` command: picks a subcommand and turns a user's mistake into one line."""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import NamedTuple

from ..coresets.errors import CorestreamError
from ..coresets.wording import Remark
from .terminal.parser import Parser
from .terminal.printing import allow_any_text, note
from .terminal.startup import speed_up_start


class Command(NamedTuple):
    purpose: str
    example: str


GROUPS = {
    "make summaries": {
        "cluster": Command(
            "summarise rows, so that they can be clustered later",
            "posts.parquet -k 50 --keep id,text --time-column created --window 1d -o days",
        ),
        "embed": Command(
            "summarise rows for regression (least squares, medians or quantiles)",
            "trips.parquet -p 1 --target fare -o fares",
        ),
        "run": Command("run either of these from a YAML file", "configs/flights.yaml --overwrite"),
    },
    "ask": {
        "track": Command(
            "follow clusters under lasting labels and names, and say what is new",
            "weeks --model topics.model --fail-on appeared -o counts.csv",
        ),
        "centers": Command(
            "list the clusters of any time range", "weeks --from 2024-04 --to 2024-07"
        ),
        "assign": Command(
            "label rows with their cluster", "weeks posts.parquet --carry id -o labels.csv"
        ),
        "drift": Command("list what changed in each window", "weeks --from 2024-04"),
        "report": Command("write a page to explore in a browser", "weeks -o report.html"),
        "regress": Command("fit a linear model", "fares --quantile 0.5,0.99"),
        "predict": Command("apply that model to rows", "fares trips.csv -o predictions.csv"),
        "verify": Command(
            "measure the summaries' error, before you delete the rows", "weeks posts.parquet"
        ),
        "export": Command("write the weighted points, for other tools", "weeks -o points.parquet"),
    },
    "keep the folder": {
        "inspect": Command("describe each summary file", "weeks"),
        "compact": Command(
            "merge old windows and panes in place", "weeks --window 1mo --before 2024-03-01"
        ),
        "erase": Command("remove the kept values and points of some rows", "weeks --where user=42"),
        "merge": Command(
            "merge summaries into a new file or folder", "days --window 28d --every 7d -o sliding"
        ),
    },
    "operate": {
        "stop": Command(
            "stop a stream on Flink with a savepoint",
            "--flink_master localhost:8081 --savepoints saved",
        ),
        "replay": Command(
            "send a file's rows to Kafka or Pub/Sub, to try a stream",
            "flights.csv kafka://localhost:9092/flights --rate 1000",
        ),
    },
}
COMMANDS = {name: command for group in GROUPS.values() for name, command in group.items()}


def overview() -> str:
    lines = []
    for title, group in GROUPS.items():
        lines += [f"{title}:", *(f"  {name:<9} {one.purpose}" for name, one in group.items()), ""]
    return "\n".join([*lines, "`corestream COMMAND --help` has each one's flags, and an example."])


def dispatch(argv: Sequence[str]) -> int:
    parser = Parser(
        prog="corestream",
        usage="corestream COMMAND ...",
        description="Keeps small summaries of many rows, to cluster them or fit models later.",
        epilog=overview(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=version("corestream"))
    parser.add_argument("COMMAND", choices=COMMANDS, help=argparse.SUPPRESS)
    name = parser.parse_args(argv[:1]).COMMAND

    # Only the chosen command is imported, so that no command pays for another's libraries.
    command = import_module(f".commands.{name}", __package__)
    purpose, example = COMMANDS[name]
    parser = Parser(
        prog=f"corestream {name}",
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    remark = f"{parser.epilog}\n\n" if parser.epilog else ""
    parser.epilog = f"{remark}example:\n  corestream {name} {example}"
    # The job commands parse for themselves, to pass unknown flags on to Beam.
    parse = getattr(command, "parse_arguments", Parser.parse_args)
    return command.run(parse(parser, argv[1:]))


def main(argv: Sequence[str] | None = None) -> int:
    allow_any_text(may_restart=argv is None)
    if argv is None:  # the process is ours alone
        speed_up_start(sys.argv[1:])
        if logging.lastResort:  # it prints the core's log in the commands that start no runner
            logging.lastResort.setFormatter(logging.Formatter("corestream: %(message)s"))
    try:
        with warnings.catch_warnings():  # the core's remarks become lines of ours, each said once
            warnings.filterwarnings("default", category=Remark)
            warnings.showwarning = lambda message, *_, **__: note(str(message))
            status = dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # a reader such as `head` has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (CorestreamError, OSError) as error:
        note(str(error))
        return 2
    except KeyboardInterrupt:
        note("interrupted")
        return 130
