"""The flag that says where a command writes its answer."""

import argparse
from os.path import expanduser


def add_output_flag(
    parser: argparse.ArgumentParser, purpose: str, *, required: bool = True, metavar: str = "FILE"
) -> None:
    """Adds -o, a local path in which `~` stands for the home folder. `purpose` is its help."""
    parser.add_argument(
        "-o", "--output", required=required, type=expanduser, metavar=metavar, help=purpose
    )
