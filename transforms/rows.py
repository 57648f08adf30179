"""Ordinary elements (Rows, dicts and arrays), gathered so that they can be handled as blocks."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

import apache_beam as beam
import numpy as np
from apache_beam.typehints.schemas import named_fields_from_element_type
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

# Elements are gathered until they hold this many numbers. That takes only a few megabytes, and
# makes the fixed cost of a block small beside the cost of its rows.
BATCH_NUMBERS = 2**19
# Each element counts as this many further numbers, for the Python objects that wrap its values.
ELEMENT_NUMBERS = 16


class Gathering(beam.DoFn):
    """A DoFn that works on batches of elements, since NumPy is slow on one row at a time.

    It holds each element with its timestamp and window. A subclass's `flush` is called with those
    held when they are enough for a batch, and at the end of each bundle.
    """

    def flush(self, held: list[WindowedValue]) -> Iterable[Any]:
        raise NotImplementedError

    def can_wait(self, element: Any) -> bool:
        """Whether an element may be held until more come. If not, `flush` is called at once."""
        return True

    def start_bundle(self) -> None:
        self.held: list[WindowedValue] = []
        self.numbers = 0

    def process(
        self,
        element: Any,
        time: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
        pane: Any = beam.DoFn.PaneInfoParam,
    ) -> Iterator[Any]:
        yield from self.hold(WindowedValue(element, time, (window,), pane), element)

    def hold(self, value: WindowedValue, element: Any) -> Iterator[Any]:
        """Adds `value` to the batch, and flushes the batch if it is full.

        `element` is the input element that `value` wraps. It is used to judge the batch's size.
        """
        self.held.append(value)
        self.numbers += ELEMENT_NUMBERS + _numbers(element)
        if self.numbers >= BATCH_NUMBERS or not self.can_wait(element):
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        held = self.held
        self.start_bundle()
        if held:
            yield from self.flush(held)


def _numbers(element: Any) -> int:
    """About how many numbers an element holds."""
    if hasattr(element, "shape"):
        return element.size
    values = element.values() if isinstance(element, Mapping) else element
    if not isinstance(values, Iterable):
        return 1
    return sum(len(value) if isinstance(value, list | np.ndarray) else 1 for value in values)


def is_record(element: Any) -> bool:
    """Whether an element has named fields, as a dict, a Row and a NamedTuple do."""
    return isinstance(element, Mapping) or hasattr(element, "_asdict")


def is_matrix(element: Any) -> bool:
    """Whether an element is a dense or sparse array of many rows."""
    return getattr(element, "ndim", 1) > 1


def as_row(element: Any) -> Any:
    """An element as a row of numbers. A single value, or None, becomes a row of length one."""
    return [element] if element is None or np.isscalar(element) else element


def fields_of(element: Any) -> Mapping[str, Any]:
    """The fields of a dict, a Row or a NamedTuple, by name."""
    return element if isinstance(element, Mapping) else element._asdict()


def plain_fields(element: Any) -> dict[str, Any]:
    """A record's fields in types that the readers know.

    Nested Rows become dicts, and Beam's Timestamps become datetimes.
    """
    return {name: _plain(value) for name, value in fields_of(element).items()}


def _plain(value: Any) -> Any:
    if isinstance(value, Timestamp):
        return value.to_utc_datetime(has_tz=True)
    return plain_fields(value) if hasattr(value, "_asdict") else value


def schema_of(elements: beam.PCollection) -> dict[str, Any]:
    """The type of each field; nothing if Beam knows no schema for the elements."""
    try:
        return dict(named_fields_from_element_type(elements.element_type))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return {}


def holds_numbers(kind: Any) -> bool:
    """Whether a schema's type is a number or a list of them, optional or not."""
    if inner := [each for each in get_args(kind) if each is not type(None)]:
        return len(inner) == 1 and holds_numbers(inner[0])
    number = isinstance(kind, type) and issubclass(kind, int | float | np.number)
    return number and kind is not bool


def is_vector(kind: Any) -> bool:
    """Whether a schema's type is a list or another container, optional or not."""
    inner = get_args(kind)
    is_optional = type(None) in inner
    if is_optional:
        return any(map(is_vector, inner))
    return bool(inner)
