"""Every use of a name that Beam keeps private. A new version of Beam may change any of them.

The names that are needed to parse flags are checked when this module is imported, and that of the
TestStream when the graph is built. A job then ends at its start with a one-line message, and not
halfway with a traceback.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.options import pipeline_options

from ..coresets.errors import CorestreamError

# The sleep that `end_stages_promptly` sets. It is too short for a user to notice, and long enough
# that the thread's waking costs next to nothing.
SAMPLER_SLEEP_MS = 10


def _changed(name: str) -> CorestreamError:
    return CorestreamError(
        f"apache-beam {beam.__version__} has changed its {name}, which corestream relies on;"
        " install a version of Beam that corestream's requirements allow"
    )


if not hasattr(pipeline_options, "_BeamArgumentParser"):
    raise _changed("_BeamArgumentParser")
if not hasattr(pipeline_options.PipelineOptions, "_add_argparse_args"):
    raise _changed("PipelineOptions._add_argparse_args")

# Beam's groups of options call methods that only this subclass of ArgumentParser has.
FlagParser: Any = pipeline_options._BeamArgumentParser


def add_beam_flags(parser: FlagParser) -> None:
    groups = pipeline_options.PipelineOptions.__subclasses__()
    by_name = {str(group): group for group in groups}  # a class may have been defined twice
    for group in by_name.values():
        group._add_argparse_args(parser)


def silence_worker_tracebacks() -> None:
    """Stops the workers in this process from printing tracebacks, which they also log."""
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
    """An iterator that, once it has raised an error, raises the same error at every later call.

    The engine asks for the next event again after an error. A plain generator would then seem to
    have ended, and the job would finish as if it had read all its input.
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
    """Stands in for a TestStream's list of events.

    The engine joins that list to others with `+`. This class allows that without reading any event.
    """

    def __init__(self, events: Iterable[Any]) -> None:
        self.events = events

    def __iter__(self) -> Iterator[Any]:
        return iter(self.events)

    def __add__(self, after: list) -> "_LazyEvents":
        return _LazyEvents(chain(self.events, after))

    def __radd__(self, before: list) -> "_LazyEvents":
        return _LazyEvents(chain(before, self.events))
