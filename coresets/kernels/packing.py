"""Arrays as compressed bytes."""

import math
import zlib

import numpy as np
import zstandard

TYPES = tuple(map(np.dtype, ["<i1", "<i2", "<i4", "<f4", "<f8"]))
# Rounded offsets do not repeat, so only runs are looked for; Huffman codes do the rest.
ENTROPY_CODING = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST, min_match=7, hash_log=6, window_log=17
)


def pack(array: np.ndarray) -> bytes:
    """One byte that names the type, then a zstd frame of all first bytes, all second bytes, …"""
    if array.dtype.kind in "iu" and array.dtype != np.int8:
        largest = max(int(array.max(initial=0)), -int(array.min(initial=0)))
        dtype = next(kind for kind in TYPES if largest <= np.iinfo(kind).max)
    else:
        dtype = array.dtype.newbyteorder("<")
    planes = np.ascontiguousarray(array, dtype).reshape(-1, 1).view(np.uint8).T
    frame = zstandard.ZstdCompressor(compression_params=ENTROPY_CODING).compressobj(planes.size)
    parts = [bytes([TYPES.index(dtype)])]
    for plane in np.ascontiguousarray(planes):  # each in its own blocks, and so with its own codes
        parts += frame.compress(plane.data), frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
    return b"".join([*parts, frame.flush()])


def unpack(data: bytes, *shape: int) -> np.ndarray:
    """Raises ValueError unless the bytes hold exactly such an array. Never unpacks more."""
    if not data or data[0] >= len(TYPES):
        raise ValueError("an array has an unknown type")
    dtype, packed = TYPES[data[0]], memoryview(data)[1:]
    read = _from_zstd if packed[:4] == zstandard.FRAME_HEADER else _from_zlib
    try:
        planes = read(packed, math.prod(shape) * dtype.itemsize)
    except (zlib.error, zstandard.ZstdError) as error:
        raise ValueError("an array cannot be unpacked") from error
    if planes is None:
        raise ValueError("an array has the wrong length")
    values = np.frombuffer(planes, np.uint8).reshape(dtype.itemsize, -1).T.copy()
    return values.view(dtype).reshape(shape)


def _from_zstd(packed: memoryview, length: int) -> bytes | None:
    if zstandard.frame_content_size(packed) != length:
        return None
    return zstandard.ZstdDecompressor().decompress(packed, allow_extra_data=False)


def _from_zlib(packed: memoryview, length: int) -> bytes | None:
    """Unpacks an array of format version 1, which used zlib."""
    stream = zlib.decompressobj()
    planes = stream.decompress(packed, length + 1)
    return planes if len(planes) == length and stream.eof and not stream.unused_data else None
