"""Every use of a name that Beam keeps private. A new Beam may change any of them.

They are checked when this module is imported, so that a job ends at its start with one line, and
not halfway with a traceback.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.options import pipeline_options

from ..coresets.errors import CorestreamError

SAMPLER_SLEEP_MS = 10  # too short a wait to notice, and too few wakings to cost anything


def _changed(name: str) -> CorestreamError:
    return CorestreamError(
        f"apache-beam {beam.__version__} has changed its {name}, which corestream relies on;"
        " install a version of Beam that corestream's requirements allow"
    )


if not hasattr(pipeline_options, "_BeamArgumentParser"):
    raise _changed("_BeamArgumentParser")
if not hasattr(pipeline_options.PipelineOptions, "_add_argparse_args"):
    raise _changed("PipelineOptions._add_argparse_args")

FlagParser: Any = pipeline_options._BeamArgumentParser  # Beam's groups of options need its methods


def add_beam_flags(parser: FlagParser) -> None:
    groups = pipeline_options.PipelineOptions.__subclasses__()
    for group in {str(group): group for group in groups}.values():
        group._add_argparse_args(parser)


def silence_worker_tracebacks() -> None:
    """Workers in this process print each traceback that they also log."""
    from apache_beam.runners.worker import sdk_worker

    vars(sdk_worker)["print"] = lambda *_, **__: None


def end_stages_promptly() -> None:
    """Shortens the sleep of the thread with which a worker in this process times its steps.

    Each stage of a job ends by waiting for that thread to wake, by default for up to 200 ms.
    """
    from apache_beam.runners.worker import statesampler

    statesampler.StateSampler.__init__.__defaults__ = (SAMPLER_SLEEP_MS,)


def lazy_test_stream(events: Iterable[Any]) -> beam.PTransform:
    """A TestStream that takes each of its events only when it is about to play it."""
    from apache_beam.testing.test_stream import TestStream

    stream = TestStream()
    if getattr(stream, "_events", None) != []:
        raise _changed("TestStream._events")
    stream._events = _LazyEvents(_FailingForGood(iter(events)))
    return stream


class _FailingForGood:
    """An iterator that raises its first error again at each later step.

    The engine tries again after an error, and a generator would then seem to have ended. So would
    the job, as if it had read all its input.
    """

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.error: Exception | None = None

    def __iter__(self) -> "_FailingForGood":
        return self

    def __next__(self) -> Any:
        if self.error:
            raise self.error
        try:
            return next(self.events)
        except Exception as error:
            self.error = error
            raise


class _LazyEvents:
    """Events that can be added to lists, as the engine does, without being read."""

    def __init__(self, events: Iterable[Any]) -> None:
        self.events = events

    def __iter__(self) -> Iterator[Any]:
        return iter(self.events)

    def __add__(self, after: list) -> "_LazyEvents":
        return _LazyEvents(chain(self.events, after))

    def __radd__(self, before: list) -> "_LazyEvents":
        return _LazyEvents(chain(before, self.events))
