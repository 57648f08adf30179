"""A watched folder as an unbounded source of blocks."""

import json
import math
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain

import apache_beam as beam
from apache_beam.typehints import KV

from ...coresets.errors import CorestreamError
from ...readers import Block, ReadOptions
from ...readers.live.folder_feed import FolderFeed
from .follow import Follow

VERSION = 1


class WatchFolder(beam.PTransform):
    """Reads each file that is in or below a folder, or appears there, once, as (shard, Block).

    `options` must name the columns. With a time column the watermark follows the latest time
    read; without, a row's time is when its file arrived. A file that cannot be read becomes a
    reject. The stream ends once no file has come for `stop_when_idle`, if that is given.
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
        self.watcher = Watcher(str(folder), options, shards, stop_when_idle)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return begin | "Follow" >> Follow(self.watcher, KV[int, Block])


@dataclass(frozen=True)
class Position:
    """How far a watch has come. Runners checkpoint it."""

    cursor: dict[str, int]
    watermark: int
    latest: int
    last_read: float | None = None
    blocks: int = 0
    waiting: bool = False
    done: bool = False


@dataclass(frozen=True)
class Watcher:
    """A `follow.Source`. Each step is one poll of the folder."""

    folder: str
    options: ReadOptions
    shards: int
    stop_when_idle: timedelta | None
    commits = False

    def starts(self) -> list[Position]:
        feed = FolderFeed(self.folder, self.options)
        return [Position(feed.cursor, feed.watermark, feed.latest)]

    def step(self, at: Position) -> Iterator[tuple[int, Block] | Position]:
        feed = FolderFeed(self.folder, self.options)
        feed.cursor, feed.watermark, feed.latest = dict(at.cursor), at.watermark, at.latest
        feed.check_at, count = math.inf, at.blocks
        pieces = feed.poll()
        for piece in pieces:
            for block in chain.from_iterable(feed.read(piece)):
                yield count % self.shards, block
                count += 1
        now = time.time()
        last_read = now if pieces or at.last_read is None else at.last_read
        idle = self.stop_when_idle is not None and (
            timedelta(seconds=now - last_read) >= self.stop_when_idle
        )
        done = idle and not (pieces or feed.expecting)
        yield Position(feed.cursor, feed.watermark, feed.latest, last_read, count, not pieces, done)

    def dump(self, at: Position) -> bytes:
        return zlib.compress(json.dumps({"version": VERSION, **vars(at)}).encode(), 1)

    def load(self, data: bytes) -> Position:
        fields = json.loads(zlib.decompress(data))
        if fields.pop("version") > VERSION:
            raise CorestreamError("this watch was saved by a later release; upgrade corestream")
        return Position(**fields)

    def committed(self, at: Position) -> None:
        pass
