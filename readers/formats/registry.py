"""Looks up schemas in a Confluent schema registry, through confluent-kafka's own client."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit
from uuid import UUID

from ...coresets.errors import CorestreamError
from ..limits import MAX_NESTING

TIMEOUT_SECONDS = 10
RETRIES = 5  # with growing pauses, for up to half a minute in all
# The registry's codes for a subject, a version and a schema that it does not have. A plain 404
# comes from a wrong URL, for which no message should be rejected.
NOT_REGISTERED = (40401, 40402, 40403)

SchemaId = int | UUID


class UnknownSchema(ValueError):
    """The registry answered, and has no usable schema of this id."""


class Registry:
    """The schema registry at `url`. The URL may hold `user:password@`, which no error shows."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise CorestreamError("--schema-registry must be an http:// or https:// URL")
        self.url = url.rstrip("/")
        # The ids that the registry lacks. Only this object remembers them, unlike the schemas that
        # were found, since such an id may be registered later.
        self.unknown: set[SchemaId] = set()

    def check(self) -> None:
        """Raises CorestreamError unless a registry answers here. It need not have any schema."""
        try:
            with _asking(self.url, retries=0) as client:
                client.get_schema(1)
        except UnknownSchema:
            return

    def schema(self, id: SchemaId) -> tuple[str, tuple[str, ...]]:
        """Looks up a schema, and returns its kind, such as "AVRO", and its texts.

        The first text is its own. Those of the schemas that it refers to follow, innermost first.
        """
        try:
            if id not in self.unknown:
                return _schema(self.url, id)
        except UnknownSchema:
            self.unknown.add(id)
        raise UnknownSchema(f"the registry has no schema {id}")


@lru_cache(maxsize=1024)
def _schema(url: str, id: SchemaId) -> tuple[str, tuple[str, ...]]:
    def referred(schema: Any, depth: int) -> Iterator[str]:
        for reference in schema.references or ():
            if depth > MAX_NESTING:
                raise UnknownSchema
            # A subject may have been deleted, and still be referred to.
            inner = client.get_version(reference.subject, reference.version, deleted=True).schema
            yield from referred(inner, depth + 1)
            yield inner.schema_str

    with _asking(url, RETRIES) as client:
        schema = (
            client.get_schema(id) if isinstance(id, int) else client.get_schema_by_guid(str(id))
        )
        kind = schema.schema_type or "AVRO"
        parts = dict.fromkeys(referred(schema, 0)) if kind == "AVRO" else ()
    return kind, (schema.schema_str, *parts)


@contextmanager
def _asking(url: str, retries: int) -> Iterator[Any]:
    """Yields a client, and turns its errors into UnknownSchema or a one-line CorestreamError."""
    from confluent_kafka.schema_registry import SchemaRegistryClient
    from confluent_kafka.schema_registry.error import SchemaRegistryError

    settings: dict[str, Any] = {"url": url, "timeout": TIMEOUT_SECONDS, "max.retries": retries}
    if authorities := os.environ.get("REQUESTS_CA_BUNDLE"):
        settings["ssl.ca.location"] = authorities
    try:
        with SchemaRegistryClient(settings) as client:
            yield client
        return
    except UnknownSchema:
        raise
    except SchemaRegistryError as error:
        if error.error_code in NOT_REGISTERED:
            raise UnknownSchema from None
        cause = f"it answers with status {error.http_status_code}"
    except Exception as error:  # the classes depend on which HTTP library the client uses
        cause = "it does not answer as a registry does"
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            cause = "its certificate is not trusted; name the authority's in REQUESTS_CA_BUNDLE"
    shown = urlsplit(url).netloc.rpartition("@")[2]
    raise CorestreamError(f"cannot use the schema registry at {shown}: {cause}")
