"""`corestream replay`: publishes the rows of files to a topic, to try a streaming job on them."""

import argparse
import json
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from time import monotonic, sleep

import numpy as np

from ...coresets import CorestreamError
from ...coresets.wording import counted, listed_columns
from ...readers import Block, InputPlan
from ...readers.inputs import Input
from ...readers.live.topics import parse_topic
from ..job.input_flags import add_input_flags, read_options
from ..questions.raw_rows import by_reason, read_blocks
from ..terminal.printing import note, warn
from .shared.publishers import publish

MESSAGE_BYTES = 256 * 2**10  # well under the 1 MB that a Kafka broker takes by default
VALUES_AT_ONCE = 2**16  # a block becomes Python floats in parts of this size, to bound the memory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="files, folders or globs of rows")
    add("topic", metavar="TOPIC", help="kafka://HOST:PORT/TOPIC or pubsub://projects/P/topics/T")
    add("--batch", type=int, default=100, metavar="N", help="rows in a message (default: 100)")
    add("--rate", type=float, metavar="R", help="rows a second (default: as fast as they go)")
    add_input_flags(parser)


def run(args: argparse.Namespace) -> int:
    if not (topic := parse_topic(args.topic)):
        raise CorestreamError("the last argument must be a topic: kafka://… or pubsub://…")
    if args.batch < 1:
        raise CorestreamError("--batch must be at least 1")
    if args.rate is not None and not args.rate > 0:
        raise CorestreamError("--rate must be above 0")
    source = Input(args.inputs)
    plan = source.plan(read_options(args))
    for warning in plan.warnings:
        warn(warning)
    rows, messages, rejects = 0, 0, Counter[str]()

    def lines() -> Iterator[bytes]:
        for block in read_blocks(source, plan):
            rejects.update(reject.reason for reject in block.rejects)
            yield from json_lines(block, plan)

    def paced_messages() -> Iterator[bytes]:
        nonlocal rows, messages
        note(f"sending {counted(len(plan.columns), 'column')}: {listed_columns(plan.columns)}")
        start = monotonic()
        for batch in batches(lines(), args.batch):
            if args.rate:
                sleep(max(0.0, start + rows / args.rate - monotonic()))
            yield b"".join(batch)
            rows, messages = rows + len(batch), messages + 1

    logging.getLogger("google").setLevel(logging.CRITICAL)  # it logs each error that it raises
    publish(topic, paced_messages())
    if not rows:
        raise CorestreamError(f"the input has no row to send; {by_reason(rejects)}")
    sent = f"{counted(rows, 'row')} in {counted(messages, 'message')}"
    note(f"sent {sent} to {topic}; {by_reason(rejects)}")
    return 0


def json_lines(block: Block, plan: InputPlan) -> Iterator[bytes]:
    """Each row as a JSON object of its columns, and its weight, time (in UTC) and key."""
    options, roles = plan.options, {}
    if block.weights is not None:
        roles[options.weight_column] = block.weights.tolist()
    if block.times is not None:
        times = block.times.astype("datetime64[us]")
        roles[options.time_column] = np.datetime_as_string(times, timezone="UTC").tolist()
    if block.keys is not None:
        roles[options.key_column] = [block.key_names[index] for index in block.keys]
    step = max(1, VALUES_AT_ONCE // len(plan.columns))
    for start in range(0, len(block), step):
        rows = block.rows[start : start + step]
        dense = rows if isinstance(rows, np.ndarray) else rows.toarray()
        for index, row in enumerate(dense.tolist(), start):
            record = {name: values[index] for name, values in roles.items()}
            record |= zip(plan.columns, row, strict=True)
            yield f"{json.dumps(record, separators=(',', ':'))}\n".encode()


def batches(lines: Iterable[bytes], most: int) -> Iterator[list[bytes]]:
    """Groups lines into messages of at most `most` lines and, if they allow, `MESSAGE_BYTES`."""
    batch: list[bytes] = []
    size = 0
    for line in lines:
        if batch and (len(batch) == most or size + len(line) > MESSAGE_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(line)
        size += len(line)
    if batch:
        yield batch
