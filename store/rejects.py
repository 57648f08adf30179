"""The files of rejected rows that lie beside summaries: one JSON object on each line."""

import json
from typing import Any

from ..readers import Reject

REJECTS_FILE_BYTES = 16 * 2**20  # a file is gathered in memory, and written all at once


def reject_line(reject: Reject) -> bytes:
    """A reject as one line of JSON. It has `time`, `key` and `kept` only if they are known."""
    record: dict[str, Any] = {
        "file": reject.source,
        "position": reject.position,
        "reason": reject.reason,
        "detail": reject.detail,
        "text": reject.text,
    }
    if reject.time is not None:
        record["time"] = reject.time
    if reject.key is not None:
        record["key"] = reject.key
    if reject.kept:
        record["kept"] = json.loads(reject.kept)
    return f"{json.dumps(record)}\n".encode()


def parse_reject(line: bytes) -> Reject:
    record = json.loads(line)
    kept = record.get("kept")
    return Reject(
        source=record["file"],
        position=record["position"],
        reason=record["reason"],
        detail=record["detail"],
        text=record["text"],
        time=record.get("time"),
        key=record.get("key"),
        kept=json.dumps(kept, ensure_ascii=False, separators=(",", ":")) if kept else "",
    )
