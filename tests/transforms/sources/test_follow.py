from datetime import timedelta

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from corestream.readers.live.kafka.client import Message
from corestream.transforms.sources.follow import Follow


class Counting:
    """A source that counts to 3. A position, and a piece, is a number."""

    wants_acknowledgement = is_expecting = False
    pause = 0

    def __init__(self, position=0):
        self.position = self.watermark = position

    def starts(self, most):
        return [0]

    def open(self, position):
        return Counting(position)

    def poll(self):
        if self.position == 3:
            return []
        self.position += 1
        return [self.position - 1]

    def read(self, piece):
        yield [Message(0, piece, bytes([piece]), piece)]

    def close(self):
        pass


@pytest.mark.parametrize("runner", ["FnApiRunner", "BundleBasedDirectRunner"])
def test_a_source_is_read_once_to_its_end(runner, tmp_path):
    def write(item):
        with open(tmp_path / "items", "a") as file:
            print(item[0], file=file)

    with beam.Pipeline(runner, PipelineOptions([], streaming=runner != "FnApiRunner")) as pipeline:
        pipeline | Follow(Counting(), bytes, stop_when_idle=timedelta(0)) | beam.Map(write)
    assert sorted(map(int, (tmp_path / "items").read_text().split())) == [0, 1, 2]
