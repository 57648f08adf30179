"""The old import path of `corestream.readers`, kept for code written for an earlier release."""

from ..readers import *  # noqa: F403
