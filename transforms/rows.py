"""Ordinary elements (Rows, dicts and arrays), gathered so that they can be handled as blocks."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

import apache_beam as beam
import numpy as np
from apache_beam.typehints.schemas import named_fields_from_element_type
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

BATCH_NUMBERS = 2**19  # a few megabytes, beside which the cost of making a block is small
ELEMENT_NUMBERS = 16  # the room that an element takes besides its values, counted in numbers


class Gathering(beam.DoFn):
    """Hands a bundle's elements to `flush`, many at a time, each with its time and window."""

    def flush(self, held: list[WindowedValue]) -> Iterable[Any]:
        raise NotImplementedError

    def can_wait(self, element: Any) -> bool:
        """Whether an element should wait for others."""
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
        """Holds a value, which takes the room of `element`, and flushes once enough are held."""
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
    if hasattr(element, "shape"):
        return element.size
    values = element.values() if isinstance(element, Mapping) else element
    if not isinstance(values, Iterable):
        return 1
    return sum(len(value) if isinstance(value, list | np.ndarray) else 1 for value in values)


def is_record(element: Any) -> bool:
    return isinstance(element, Mapping) or hasattr(element, "_asdict")


def is_matrix(element: Any) -> bool:
    """Whether an element is a dense or sparse array of many rows."""
    return getattr(element, "ndim", 1) > 1


def as_row(element: Any) -> Any:
    """An element that is one row of numbers. A single value is a row of one."""
    return [element] if element is None or np.isscalar(element) else element


def fields_of(element: Any) -> Mapping[str, Any]:
    """Of a dict, a Row or a NamedTuple."""
    return element if isinstance(element, Mapping) else element._asdict()


def plain_fields(element: Any) -> dict[str, Any]:
    """With nested Rows as dicts, and Beam's times as Python's, which the readers know."""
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
    inner = get_args(kind)
    return any(map(is_vector, inner)) if type(None) in inner else bool(inner)
