"""The --effort flag, which a job shares with the commands that fit centers again."""

from collections.abc import Callable


def add_effort_flag(add: Callable[..., object]) -> None:
    purpose = "thorough takes several times as long, for better centers (default: quick)"
    add("--effort", choices=("quick", "thorough"), help=purpose)
