"""The model file: one Avro record, with a version and a checksum. docs/format.md describes it."""

import hashlib
import io
import json
from dataclasses import replace
from typing import Any

import fastavro
import numpy as np

from ..analysis.assign import clustering_of
from ..analysis.changes.history import History
from ..errors import CorestreamError
from ..format.storage import CHECKSUM_KEY, MODEL_VERSION_KEY, SYNC_BYTES, is_model
from ..format.summary import Summary
from ..kernels.packing import pack, unpack
from .contents import Cluster, Event, ModelState, Seen

VERSION = 1
FIELDS = ("history", "windows", "centers", "facts")
SCHEMA = {
    "type": "record",
    "name": "corestream.Model",
    "fields": [{"name": name, "type": "bytes"} for name in FIELDS],
}


def model_bytes(model: ModelState) -> bytes:
    starts, windows = np.unique(model.history.starts, return_inverse=True)
    facts = {
        "starts": starts.tolist(),
        "clusters": model.clusters,
        "next_label": model.next_label,
        "fitted_until": model.fitted_until,
        "counts_rows": model.history.counts_rows,
        "seen": model.seen,
        "events": model.events,
    }
    record = {
        "history": model.summary.to_bytes(),
        "windows": pack(windows),
        "centers": pack(model.centers.astype(np.float64)),
        "facts": json.dumps(facts, separators=(",", ":")).encode(),
    }
    checksum, file = _checksum(record), io.BytesIO()
    metadata = {MODEL_VERSION_KEY: str(VERSION), CHECKSUM_KEY: checksum.hex()}
    fastavro.writer(file, SCHEMA, [record], metadata=metadata, sync_marker=checksum[:SYNC_BYTES])
    return file.getvalue()


def model_from_bytes(data: bytes, name: str) -> ModelState:
    """Raises CorestreamError, naming the file, unless it holds a whole and unaltered model."""
    if not is_model(data):
        raise CorestreamError(f"{name} is not a corestream model; `corestream track` makes one")
    try:
        reader = fastavro.reader(io.BytesIO(data))
        version = int(reader.metadata[MODEL_VERSION_KEY])
        if version <= VERSION:
            if reader.codec != "null":
                raise ValueError("its codec was changed")
            (record,) = reader
            if _checksum(record).hex() != reader.metadata[CHECKSUM_KEY]:
                raise ValueError("its checksum does not match")
            return _model(record, name)
    except Exception as error:  # fastavro and NumPy raise many kinds on bytes that make no sense
        cause = error if "checksum" in str(error) else "it cannot be decoded"
        raise CorestreamError(f"{name} is damaged: {cause}") from error
    raise CorestreamError(f"{name} is a model of version {version}; upgrade corestream to read it")


def _model(record: Any, name: str) -> ModelState:
    summary, facts = Summary.from_bytes(record["history"], name), json.loads(record["facts"])
    clusters = tuple(Cluster(*fields) for fields in facts["clusters"])
    starts = np.array(facts["starts"], np.int64)[unpack(record["windows"], len(summary.coreset))]
    model = ModelState(
        replace(clustering_of(summary), size=None),
        summary.columns,
        unpack(record["centers"], len(clusters), len(summary.columns)).astype(np.float64),
        clusters,
        facts["next_label"],
        facts["fitted_until"],
        History(summary.coreset, starts, facts["counts_rows"]),
        tuple(Seen(*fields) for fields in facts["seen"]),
        tuple(Event(*fields) for fields in facts["events"]),
        name,
    )
    # Fill the cached property, so that the history's points need not be encoded again.
    vars(model)["summary"] = summary
    return model


def _checksum(record: Any) -> bytes:
    digest = hashlib.sha256()
    for name in FIELDS:
        digest.update(record[name])
    return digest.digest()
