"""Looks up schemas in a registry that speaks Confluent's REST API."""

from functools import lru_cache
from typing import Any
from urllib.parse import quote, urlsplit

from ...coresets.errors import CorestreamError
from ..limits import MAX_NESTING

TIMEOUT_SECONDS = 10
RETRIES = 5  # with growing pauses, for half a minute in all


class UnknownSchema(ValueError):
    """The registry answered, and has no usable schema of this id."""


class Registry:
    """`url` may hold `user:password@`, which no message shows."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise CorestreamError("--schema-registry must be an http:// or https:// URL")
        self.url = url.rstrip("/")
        self.unknown: set[int] = set()  # not for ever: such an id may be registered later

    def check(self) -> None:
        """Raises CorestreamError unless a registry answers here. It need not have any schema."""
        _get(self.url, "schemas/ids/1", retries=0)

    def schema(self, number: int) -> tuple[str, tuple[str, ...]]:
        """Its kind; then its text, and those of the schemas it refers to, innermost first."""
        try:
            if number not in self.unknown:
                return _schema(self.url, number)
        except UnknownSchema:
            self.unknown.add(number)
        raise UnknownSchema(f"the registry has no schema {number}")


@lru_cache(maxsize=1024)
def _schema(url: str, number: int) -> tuple[str, tuple[str, ...]]:
    def referred(entry: Any, depth: int) -> list[str]:
        texts = []
        for each in entry.get("references") or ():
            route = f"subjects/{quote(each['subject'], safe='')}/versions/{each['version']}"
            if depth > MAX_NESTING or not (inner := _get(url, route, RETRIES)):
                raise UnknownSchema
            texts += [*referred(inner, depth + 1), inner["schema"]]
        return texts

    if not (entry := _get(url, f"schemas/ids/{number}", RETRIES)):
        raise UnknownSchema
    kind = entry.get("schemaType") or "AVRO"
    parts = dict.fromkeys(referred(entry, 0)) if kind == "AVRO" else ()
    return kind, (entry["schema"], *parts)


def _get(url: str, route: str, retries: int) -> Any:
    """The registry's answer, or None if it says that it has no such schema."""
    import requests
    from requests.adapters import HTTPAdapter, Retry

    retry = Retry(retries, backoff_factor=1, status_forcelist=(429, 500, 502, 503, 504))
    try:
        with requests.Session() as session:
            session.mount(url.partition("://")[0] + "://", HTTPAdapter(max_retries=retry))
            response = session.get(f"{url}/{route}", timeout=TIMEOUT_SECONDS)
        cause = f"it answers {response.status_code} {response.reason}"
        answer = response.json()
        if response.ok and "schema" in answer:
            return answer
        # A plain 404 comes from a wrong URL, for which no message should be rejected.
        if response.status_code == 404 and answer["error_code"] in (40401, 40402, 40403):
            return None
    except (requests.JSONDecodeError, KeyError, TypeError):
        pass
    except requests.exceptions.SSLError:
        cause = "its certificate is not trusted; name the authority's in REQUESTS_CA_BUNDLE"
    except requests.RequestException:
        cause = "it does not answer"
    shown = urlsplit(url).netloc.rpartition("@")[2]
    raise CorestreamError(f"cannot use the schema registry at {shown}: {cause}")
