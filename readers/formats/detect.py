"""Tells a file's format by its first bytes and its name, and opens it as a Source."""

import re
import zipfile

from ...coresets.errors import CorestreamError
from ..files import File, format_by_name
from ..options import BIN_FORMATS, BINARY_FORMATS, FORMATS, VECS_FORMATS, ReadOptions
from ..source import Source
from .arrays import ArraySource, BinSource, VecsSource
from .arrow import ArrowSource, is_arrow_stream
from .avro import AvroSource
from .delimited import DelimitedSource
from .json_records import JsonSource
from .parquet import ParquetSource

MAGIC: dict[str, bytes | tuple[bytes, ...]] = {
    "npy": b"\x93NUMPY",
    "parquet": b"PAR1\x15",
    "avro": b"Obj\x01",
    "arrow": (b"ARROW1", b"FEA1"),
}
# The first bytes of files that cannot be read, and what to tell the user of each.
FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook; save it as .xlsx or CSV",
    b"\x89HDF": "an HDF5 file; save it as .npy or Parquet",
    b"ORC\n": "an ORC file; save it as Parquet",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
    **{bytes([0x80, n]): "a pickle, which is never loaded" for n in range(2, 6)},
}
# A text's format is told from this much of its start, which leaves room for a long first row.
START_BYTES = 2**16
# An object, an array of rows, or an array of numbers on a line of its own.
JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{]|\[[-\d][^\]]*,[^\]]*\]\s*\n)')
SVMLIGHT = re.compile(rb"(#.*\n)*[-+.\deE]+( qid:\d+)?( +\d+:[-+.\deE]+)+\s")


def open_source(file: File, options: ReadOptions) -> Source:
    match options.format or _detect(file):
        case "npy":
            return ArraySource(file, options)
        case "npz":
            from .archives import open_archive

            return open_archive(file, options)
        case form if form in VECS_FORMATS:
            return VecsSource(file, options, VECS_FORMATS[form])
        case form if form in BIN_FORMATS:
            return BinSource(file, options, BIN_FORMATS[form])
        case "parquet":
            return ParquetSource(file, options)
        case "arrow":
            return ArrowSource(file, options)
        case "avro":
            return AvroSource(file, options)
        case "json":
            return JsonSource(file, options)
        case "svmlight":
            from .svmlight import SvmlightSource

            return SvmlightSource(file, options)
        case "xlsx":
            from .workbook import WorkbookSource

            return WorkbookSource(file, options)
    return DelimitedSource(file, options)


def _detect(file: File) -> str:
    named = format_by_name(file.path)
    # These formats have no magic number, and may begin like any other.
    if named and named in BINARY_FORMATS:
        return named
    with file.open() as stream:
        start = stream.read(START_BYTES)
    if not start:
        return "csv"
    for form, magic in MAGIC.items():
        if start.startswith(magic):
            return form
    if is_arrow_stream(start):
        return "arrow"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _detect_zip(file)
    for magic, what in FOREIGN.items():
        if start.startswith(magic):
            raise CorestreamError(f"{file.path} is {what}")
    if named not in (None, "csv"):
        return named
    if JSON.match(start):
        return "json"
    if SVMLIGHT.match(start) and not file.path.lower().endswith((".csv", ".tsv")):
        return "svmlight"
    return "csv"


def _detect_zip(file: File) -> str:
    with file.open_stored() as stream:
        if not zipfile.is_zipfile(stream):
            raise CorestreamError(f"{file.path} is a truncated or damaged zip, .npz or .xlsx file")
        names = zipfile.ZipFile(stream).namelist()
    if any(name.endswith(".npy") for name in names):
        return "npz"
    if "xl/workbook.xml" in names:
        return "xlsx"
    raise CorestreamError(f"{file.path} is a zip archive; unpack it to {', '.join(FORMATS)} files")
