"""A watched folder as an unbounded source of blocks."""

from datetime import timedelta

import apache_beam as beam
from apache_beam.typehints import KV

from ...coresets.errors import CorestreamError
from ...readers import Block, ReadOptions
from ...readers.filesystem import absolute
from ...readers.live.folder import FolderSource
from .follow import Follow


class WatchFolder(beam.PTransform):
    """Reads the files in or below a folder, and those that appear later, as (shard, Block).

    Each file is read once. With a time column, the watermark follows the latest time that was read.
    Without one, a row's time is when its file arrived. A file that cannot be read becomes a reject.

    Args:
        folder: A local path or a URL.
        options: How to read the files. It must name the columns.
        shards: The number of shards over which the blocks are spread.
        stop_when_idle: End the stream once no file has come for this long. By default it goes on.
    """

    def __init__(
        self,
        folder: str,
        options: ReadOptions,
        shards: int = 1,
        stop_when_idle: timedelta | None = None,
    ) -> None:
        super().__init__()
        if options.columns is None:
            raise CorestreamError("name the columns of a watched folder's files")
        self.source = FolderSource(absolute(str(folder)), options)
        self.shards, self.stop_when_idle = shards, stop_when_idle

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return begin | Follow(self.source, KV[int, Block], 1, self.shards, self.stop_when_idle)
