"""`corestream run`: runs a YAML job, with flags that override its keys."""

import argparse
from os.path import expanduser

from ..job.beam_import import import_beam
from ..job.flags import add_cluster_flags, add_embed_flags, add_job_flags, parse_arguments

__all__ = ["add_arguments", "parse_arguments", "run"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "job", type=expanduser, metavar="JOB.yaml", help="each flag below is a key of this file"
    )
    _add_keys(parser)


def _add_keys(parser: argparse.ArgumentParser) -> None:
    add_cluster_flags(parser)
    add_embed_flags(parser)
    add_job_flags(parser)


def run(args: argparse.Namespace) -> int:
    from ..job.yaml_file import overridden, read_job
    from ..terminal.parser import Parser

    keys = Parser(allow_abbrev=False)
    _add_keys(keys)
    flags = overridden(read_job(args.job, keys), args)

    import_beam()
    from ..job.run import run_job

    return run_job(flags)
