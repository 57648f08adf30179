"""Tells data from the other files of a folder, by their names. Imports nothing heavy."""

import re

# A name with an equals sign is a partition, whatever it starts with.
HIDDEN = re.compile(r"[.~]|_[^=]*$")
# The README or licence of a data set. A name such as license-usage.csv is data.
DOCUMENT = re.compile(
    r"(readme|licen[cs]e)(-(mit|apache|bsd|gpl)[\d.-]*)?(\.(md|txt|rst|html))?", re.IGNORECASE
)
# What Spark, Hadoop, Dask, Delta Lake and Hugging Face leave beside their data.
LEFTOVER = re.compile(
    r"_(SUCCESS|temporary|(common_)?metadata|spark_metadata|delta_log|change_data|delta_index"
    r"|(committed|started)_\w+|symlink_format_manifest)"
    r"|\.(spark|hive)-staging.*|.*(\.crc|\._COPYING_|_\$folder\$)"
    r"|dataset_(infos?|dict)\.json|cache-[0-9a-f]{16}\w*\.arrow"
)


def parts(path: str) -> list[str]:
    return [part for part in re.split(r"[/\\]", path) if part not in ("", ".", "..")]


def is_leftover(path: str) -> bool:
    return any(map(LEFTOVER.fullmatch, parts(path)))


def is_data(path: str) -> bool:
    """Whether a file is read along with its folder. `path` leads from that folder to the file."""
    is_hidden = any(map(HIDDEN.match, parts(path)))
    return not (is_hidden or is_leftover(path) or any(map(DOCUMENT.fullmatch, parts(path)[-1:])))


def is_partial(name: str) -> bool:
    """Whether a file has the name that programs give to one which they are still writing."""
    return name.endswith((".tmp", ".part", ".partial", ".crdownload", "~"))
