"""How large the parts of an input may be. Each limit is far above real use."""

from ..coresets.errors import CorestreamError

MIB = 2**20
MAX_COLUMNS = 65_536
MAX_LINE_BYTES = 16 * MIB
MAX_MESSAGE_BYTES = 64 * MIB
MAX_MESSAGE_ROWS = 2**20
MAX_NESTING = 32
MAX_KEY_BYTES = 1024
# For what must be unpacked in one piece: a message, an Avro block, a workbook's shared strings.
MAX_UNPACKED_BYTES = 256 * MIB


class PastLimit(ValueError):
    """A part of a file or message is too large. Whoever catches this names the file."""


# Messages are parsed in batches. A batch ends when it reaches either this count or this size.
BATCH_MESSAGES = 16_384
BATCH_BYTES = 4 * MIB


def check_columns(count: int, where: str) -> None:
    if count > MAX_COLUMNS:
        raise CorestreamError(f"{where} has more than the limit of {MAX_COLUMNS:,} columns")
