"""The flags of a job. Imports nothing heavy, so that `--help` answers at once."""

import argparse
import difflib
from collections.abc import Collection, Sequence
from os.path import expanduser

from ...coresets.errors import CorestreamError
from ...runners import RUNNERS
from ..terminal.effort import add_effort_flag
from .beam_import import import_beam
from .input_flags import add_input_flags, comma_list

BEAM_NOTE = "Any other flag goes to Beam, as --name=value."
# How like an unknown flag another must be, from 0 to 1, to be suggested in its place. Beam has so
# many flags that a loose match among them would often be chance.
CLOSE_MATCH, LOOSE_MATCH = 0.85, 0.6


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("clustering").add_argument
    add("-k", type=int, help="the number of centers")
    add("-z", type=float, help="the power of distances: 2 is k-means (default), 1 is k-median")
    add("--metric", choices=("euclidean", "cosine"), help="default: euclidean")
    add_effort_flag(add)
    add("--scales", metavar="A=1,B=2", help="divide these columns by these; auto: by their spread")
    add("--scales-from", metavar="FILE", help="divide each column by its spread in this file")


def add_embed_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("regression").add_argument
    add("-p", type=float, help="the norm: 2 for least squares, 1 for medians and quantiles")
    add("--target", metavar="NAME", help="the column to predict")
    add(
        "--categorical",
        type=comma_list,
        metavar="A,B",
        help="text or coded columns, to be made indicators",
    )


def add_job_flags(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that `cluster` and `embed` share.

    A flag that is not given is None, even a switch, so that it does not override a YAML job's key.
    """
    parser.epilog = BEAM_NOTE
    parser.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="a file, folder, glob, kafka://… or pubsub://…"
    )
    parser.add_argument("--input", action="append", help="the same as INPUT")

    def switch(group: argparse._ArgumentGroup, name: str, purpose: str) -> None:
        group.add_argument(name, action="store_true", default=None, help=purpose)

    group = parser.add_argument_group("the summary")
    add = group.add_argument
    add("-o", "--output", metavar="DIR", help="the folder to write to")
    switch(group, "--append", "add the input that the folder does not hold yet")
    switch(group, "--replace", "replace the windows and keys for which this input has rows")
    switch(group, "--overwrite", "replace all of the folder's summaries")
    add("--size", type=int, metavar="N", help="at most N points (default: 200 a center or column)")
    add("--epsilon", type=float, metavar="E", help="or choose the size for this relative error")
    add(
        "--memory",
        metavar="4GB",
        help="the memory budget of a local job on files; the default --size shrinks to fit it",
    )
    switch(group, "--exact", "keep original rows, neither moved nor rounded")
    add(
        "--keep",
        type=comma_list,
        action="extend",
        metavar="A,B",
        help="store these columns for example rows",
    )
    add("--seed", type=int, metavar="S", help="default: 0")

    group = parser.add_argument_group("windows and streams")
    add = group.add_argument
    add("--window", metavar="7d", help="one summary for each such span: 1h, 1d, 1w, 1mo, 1y…")
    add(
        "--timezone", metavar="ZONE", help="such as Europe/Paris, for windows and times without one"
    )
    add("--allowed-lateness", metavar="1h", help="drop rows later than this (default: keep all)")
    add("--early-every", metavar="30s", help="also write a window's new rows this often")
    switch(group, "--watch", "INPUT is a folder: go on reading the files that appear in it")
    add("--stop-when-idle", metavar="1m", help="end a stream when nothing has come for this long")
    add("--schema", type=expanduser, metavar="FILE", help="the Avro schema of a topic's messages")
    add("--schema-registry", metavar="URL", help="or the registry that holds their schemas")

    add = parser.add_argument_group("running").add_argument
    add("--runner", metavar="R", help=f"{', '.join(RUNNERS)} (default: direct)")
    add("--shards", type=int, metavar="N", help="parallel filters (default: 1 on direct, else 8)")
    add_input_flags(parser)


def parse_arguments(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """Parses the job's own flags, and keeps the others in `beam_flags`."""
    known = parser._option_string_actions
    if {"-h", "--help"}.intersection(argv):
        parser.print_help()
        parser.exit()
    own: list[str] = []
    others: list[str] = []
    rest = list(argv)
    while rest:
        word = rest.pop(0)
        if word == "--":
            own += [word, *rest]
            break
        name, equals, value = word.partition("=")
        ours = own_spelling(name, known) if name.startswith("-") else None
        if not ours and not name.startswith("--"):
            own.append(word)
            continue
        # A value is joined to its flag, so that it may start with a dash or come before an INPUT.
        takes_value = not ours or known[ours].nargs != 0
        if takes_value and not equals and rest and not _is_flag(rest[0], known):
            equals, value = "=", rest.pop(0)
        if ours:
            own.append(ours + equals + value)
        else:
            check_beam_flag(name, known)
            others.append(name + equals + value)
    args = parser.parse_intermixed_args(own)
    args.input = [*args.inputs, *(args.input or ())] or None
    args.beam_flags = others
    del args.inputs
    return args


def own_spelling(name: str, known: Collection[str]) -> str | None:
    """The flag among `known` that `name` stands for, or None.

    Underscores are taken for dashes, since Beam's users write those, and `--k` is taken for `-k`.
    """
    bare = name.lstrip("-").replace("_", "-")
    flag = f"-{bare}" if len(bare) == 1 else f"--{bare}"
    return flag if flag in known else None


def _is_flag(word: str, known: Collection[str]) -> bool:
    return word.startswith("--") or word in known


def check_beam_flag(name: str, known: Collection[str]) -> None:
    import_beam()
    from ...runners.flags import beam_flag_names

    if name not in (beam_names := beam_flag_names()):
        close = closest(name, known, beam_names)
        hint = f"; did you mean {close}?" if close else ""
        raise CorestreamError(f"neither this command nor Beam knows {name}{hint}")


def closest(name: str, own: Collection[str], beam_names: Collection[str]) -> str | None:
    """The flag that `name` probably misspells, one of the job's own for preference."""
    for flags, cutoff in ((own, CLOSE_MATCH), (beam_names, CLOSE_MATCH), (own, LOOSE_MATCH)):
        bare = {flag.lstrip("-").replace("_", "-"): flag for flag in sorted(flags)}
        wanted = name.lstrip("-").replace("_", "-").lower()
        if close := difflib.get_close_matches(wanted, bare, n=1, cutoff=cutoff):
            return bare[close[0]]
    return None
