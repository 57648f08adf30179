"""Beam's flags, parsed strictly: Beam itself only warns of a flag that it does not know."""

import argparse
import difflib
from collections.abc import Sequence
from functools import cache
from typing import NoReturn

from ..coresets.errors import CorestreamError
from ..transforms.beam_private import FlagParser, add_beam_flags

# These flags belong to Java's FlinkPipelineOptions. Beam's Python side learns of them only from a
# running job server, so they are listed here in order to be checked before one starts.
FLINK_NUMBERS = (
    "auto_watermark_interval",
    "checkpoint_timeout_millis",
    "checkpointing_interval",
    "execution_retry_delay",
    "latency_tracking_interval",
    "max_bundle_size",
    "max_bundle_time_mills",
    "min_pause_between_checkpoints",
    "num_concurrent_checkpoints",
    "number_of_execution_retries",
    "shutdown_sources_after_idle_ms",
)
FLINK_TEXTS = (
    "checkpointing_mode",
    "execution_mode_for_batch",
    "flink_conf_dir",
    "report_checkpoint_duration",
    "savepoint_path",
    "state_backend",
    "state_backend_storage_path",
)
FLINK_SWITCHES = (
    "allow_non_restored_state",
    "disable_metrics",
    "externalized_checkpoints_enabled",
    "faster_copy",
    "finish_bundle_before_checkpointing",
    "object_reuse",
    "retain_externalized_checkpoints_on_cancellation",
    "unaligned_checkpoint_enabled",
)
SUGGESTION_SIMILARITY = 0.8  # a flag less like the unknown one than this is not suggested


class _StrictParser(FlagParser):
    def error(self, message: str) -> NoReturn:
        raise CorestreamError(message)


def _flink_parser() -> argparse.ArgumentParser:
    parser = _StrictParser(allow_abbrev=False, add_help=False)
    for name in FLINK_NUMBERS:
        parser.add_argument(f"--{name}", type=int)
    for name in FLINK_TEXTS:
        parser.add_argument(f"--{name}")
    for name in FLINK_SWITCHES:
        parser.add_argument(f"--{name}", action="store_true", default=None)
    return parser


@cache
def _beam_parser() -> argparse.ArgumentParser:
    parser = _StrictParser(allow_abbrev=False, add_help=False, parents=[_flink_parser()])
    add_beam_flags(parser)
    return parser


def beam_flag_names() -> set[str]:
    """Every flag that Beam knows, such as `--num_workers`."""
    return set(_beam_parser()._option_string_actions)


def parse_flags(flags: Sequence[str]) -> argparse.Namespace:
    """Parses Beam's flags, and refuses unknown ones. Options not given have their defaults."""
    given, unknown = _beam_parser().parse_known_args(flags)
    if unknown:
        name = unknown[0].partition("=")[0]
        close = difflib.get_close_matches(
            name, beam_flag_names(), n=1, cutoff=SUGGESTION_SIMILARITY
        )
        hint = f"; did you mean {close[0]}?" if close else ""
        raise CorestreamError(f"neither corestream nor Beam knows {name}{hint}")
    return given


def split_flink_flags(flags: Sequence[str]) -> tuple[dict[str, object], list[str]]:
    """The options that only Flink's job server knows, and the other flags."""
    given, others = _flink_parser().parse_known_args(flags)
    return {name: value for name, value in vars(given).items() if value is not None}, others
