"""The `corestream` command: picks a subcommand and turns a user's mistake into one line."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from ..coresets.errors import CorestreamError
from .terminal.parser import Parser
from .terminal.printing import allow_any_text, note
from .terminal.startup import speed_up_start

COMMANDS = {
    "run": "run a YAML job",
    "cluster": "summarise rows for (k,z)-clustering",
    "embed": "summarise rows for L_p regression",
    "inspect": "describe summaries",
    "export": "write the weighted points of summaries",
    "merge": "merge summaries into one",
    "centers": "cluster from summaries",
    "regress": "fit a linear model from summaries",
    "predict": "apply a summary's linear model to rows",
    "assign": "label rows with their nearest center",
    "verify": "measure a summary's error against the raw rows",
    "drift": "compare each window's clusters with the last",
    "report": "write an HTML report on summaries",
    "stop": "stop a job on Flink with a savepoint",
    "replay": "publish a file to a Pub/Sub or Kafka topic",
}


def dispatch(argv: Sequence[str]) -> int:
    parser = Parser(prog="corestream", description="One-pass, mergeable coresets.")
    parser.add_argument("--version", action="version", version=version("corestream"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        commands.add_parser(name, help=purpose)
    name = parser.parse_args(argv[:1]).command

    # Only the chosen command is imported, so that no command pays for another's libraries.
    command = import_module(f".commands.{name}", __package__)
    parser = Parser(prog=f"corestream {name}", description=COMMANDS[name], allow_abbrev=False)
    command.add_arguments(parser)
    # The job commands parse for themselves, to pass unknown flags on to Beam.
    parse = getattr(command, "parse_arguments", Parser.parse_args)
    return command.run(parse(parser, argv[1:]))


def main(argv: Sequence[str] | None = None) -> int:
    allow_any_text(may_restart=argv is None)
    if argv is None:  # the process is ours alone
        speed_up_start()
        if logging.lastResort:  # it prints the core's log in the commands that start no runner
            logging.lastResort.setFormatter(logging.Formatter("corestream: %(message)s"))
    try:
        with warnings.catch_warnings():  # the core's remarks become lines of ours, each said once
            warnings.filterwarnings("default", category=UserWarning, module="corestream")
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
