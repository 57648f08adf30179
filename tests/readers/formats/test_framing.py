import io
import json
import uuid

import fastavro
import pytest

from corestream.coresets import CorestreamError
from corestream.readers import ReadOptions, read_messages
from corestream.readers.formats import registry
from corestream.readers.formats.framing import read_schema
from corestream.readers.live.kafka.client import _framing_in
from tests.registry import schema_registry


def record(name="Row", **types):
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


AB = record(a="double", b="double")


def bare(schema, **values):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, values)
    return stream.getvalue()


def framed(number, value):
    return b"\0" + number.to_bytes(4, "big") + value


def read(payloads, columns=("a", "b"), **options):
    block = read_messages(payloads, ReadOptions(columns, **options), range(len(payloads)))
    return block.rows.tolist(), {reject.time: reject.detail for reject in block.rejects}


@pytest.fixture(autouse=True)
def forgetful(monkeypatch):
    monkeypatch.setattr(registry, "RETRIES", 0)
    registry._schema.cache_clear()


def test_a_schema_reads_bare_and_framed_avro_whatever_their_first_bytes():
    like_json = b'{"a":10,"b":200}'  # as long as two doubles
    payloads = [bare(AB, a=0, b=2), framed(7, bare(AB, a=0, b=4)), like_json]
    rows, rejects = read([*payloads, like_json[1:], like_json + b" ", None], schema=json.dumps(AB))
    assert rows[:2] == [[0, 2], [0, 4]]
    assert bare(AB, a=rows[2][0], b=rows[2][1]) == like_json
    assert list(rejects) == [3, 4, 5]


def test_without_a_schema_framed_json_is_read_and_avro_names_the_flag():
    avro = bare(AB, a=1.1, b=2)
    rows, rejects = read([framed(1, b'{"a":1,"b":2}'), framed(1, avro), avro])
    assert rows == [[1, 2]]
    assert "--schema-registry" in rejects[1]
    assert "--schema" in rejects[2]


def test_a_registry_gives_each_message_its_own_schema():
    later = record(note="string", B=["null", "float"], a="int")
    routes = {
        "/schemas/ids/1": {"schema": json.dumps(AB)},
        "/schemas/ids/2": {"schema": json.dumps(later)},
        "/schemas/ids/3": {"schema": "{}", "schemaType": "JSON"},
        "/schemas/ids/4": {"schema": "message Row {}", "schemaType": "PROTOBUF"},
    }
    payloads = [
        framed(1, bare(AB, a=1, b=2)),
        framed(2, bare(later, note="x", a=3, B=4)),
        framed(2, bare(later, note="x", a=3, B=None)),
        framed(3, b'{"a":5,"b":6}'),
        framed(4, b"\0\1"),
        framed(5, b"\0\1"),
        b"[7,8]",
    ]
    with schema_registry(routes) as url:
        rows, rejects = read(payloads, schema_registry=url)
    assert rows == [[1, 2], [3, 4], [5, 6], [7, 8]]
    assert (rejects[2], rejects[5]) == ("b", "the registry has no schema 5")
    assert "PROTOBUF" in rejects[4]


def test_a_schema_may_refer_to_others():
    reference = {"name": "Row", "subject": "a/row", "version": 3}
    routes = {
        "/schemas/ids/1": {"schema": json.dumps(record("Out", p="Row")), "references": [reference]},
        "/subjects/a%2Frow/versions/3": {"schema": json.dumps(AB)},
    }
    with schema_registry(routes) as url:
        found = read([framed(1, bare(AB, a=1, b=2))], ("p.a", "p.b"), schema_registry=url)
    assert found == ([[1, 2]], {})


@pytest.mark.parametrize(("path", "status"), [("", 401), ("", 503), ("/wrong", None)])
def test_a_registry_that_fails_stops_the_job_and_rejects_nothing(path, status):
    with schema_registry({"/schemas/ids/1": status}) as url:
        url = url.replace("//", "//me:secret@") + path
        with pytest.raises(CorestreamError, match=r"schema registry at 127") as error:
            read([framed(1, bare(AB, a=1, b=2))], schema_registry=url)
    assert "secret" not in str(error.value)


@pytest.mark.parametrize("text", ["", "{", '"int"', json.dumps(record(a="nothing"))])
def test_a_bad_schema_file_is_one_line(tmp_path, text):
    (tmp_path / "row.avsc").write_text(text)
    with pytest.raises(CorestreamError, match=r"^cannot use .*row.avsc as a schema: .*$"):
        read_schema(str(tmp_path / "row.avsc"))


def test_a_registry_that_is_briefly_down_is_asked_again(monkeypatch):
    monkeypatch.setattr(registry, "RETRIES", 1)
    with schema_registry({"/schemas/ids/1": [503, {"schema": json.dumps(AB)}]}) as url:
        assert read([framed(1, bare(AB, a=1, b=2))], schema_registry=url)[0] == [[1, 2]]


@pytest.mark.parametrize("in_a_header", [False, True])
def test_a_schema_may_be_named_by_its_guid(in_a_header):
    guid = uuid.UUID(int=7)
    framing = b"\1" + guid.bytes
    if in_a_header:
        framing = _framing_in([("trace", b"1"), ("__value_schema_id", framing)])
    with schema_registry({f"/schemas/guids/{guid}": {"schema": json.dumps(AB)}}) as url:
        found = read([framing + bare(AB, a=1, b=2)], schema_registry=url)
    assert found == ([[1, 2]], {})
