"""The Java consumer's JAAS line and key stores, as librdkafka's settings."""

import re
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from ....coresets.errors import CorestreamError

SECURITY_OPTIONS = {
    "sasl.jaas.config",
    "sasl.login.callback.handler.class",
    *(
        f"ssl.{store}.{part}"
        for store in ("keystore", "truststore")
        for part in ("location", "password", "type")
    ),
}
PLAIN_LOGIN = {"username": "sasl.username", "password": "sasl.password"}
# For each login module, librdkafka's name for each of its entries; None for an entry to ignore.
LOGINS: dict[str, Mapping[str, str | None]] = {
    "PlainLoginModule": PLAIN_LOGIN,
    "ScramLoginModule": PLAIN_LOGIN,
    "OAuthBearerLoginModule": {
        "clientId": "sasl.oauthbearer.client.id",
        "clientSecret": "sasl.oauthbearer.client.secret",
        "scope": "sasl.oauthbearer.scope",
    },
    "Krb5LoginModule": {
        "keyTab": "sasl.kerberos.keytab",
        "principal": "sasl.kerberos.principal",
        "serviceName": "sasl.kerberos.service.name",
        **dict.fromkeys(("useKeyTab", "storeKey", "useTicketCache")),
    },
}
ENTRY = r"""(\w+)\s*=\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^\s;"']+)"""
JAAS = re.compile(
    rf"\s*([\w.]+)\s+(?:required|requisite|sufficient|optional)((?:\s+{ENTRY})*)[\s;]*"
)
JKS_MAGIC = b"\xfe\xed\xfe\xed"
JKS_CERTIFICATE = 2  # the tag of an entry that is a trusted certificate, and not a key


def security_settings(options: Mapping[str, str], open_stores: bool = True) -> dict[str, str]:
    """Translates the options for logging in and for TLS into librdkafka's settings.

    Without `open_stores`, the key store and the trust store are left out. They are files on the
    workers, which the machine that launches the job may not have.
    """
    settings = _login(options["sasl.jaas.config"]) if "sasl.jaas.config" in options else {}
    if handler := options.get("sasl.login.callback.handler.class"):
        if not handler.endswith(".OAuthBearerLoginCallbackHandler"):
            raise no_counterpart(f"sasl.login.callback.handler.class={handler}")
        settings["sasl.oauthbearer.method"] = "oidc"
    for store, read in (("ssl.truststore", _trusted), ("ssl.keystore", _identity)):
        if open_stores and (path := options.get(f"{store}.location")):
            try:
                settings |= read(Path(path).read_bytes(), options.get(f"{store}.password", ""))
            except (OSError, ValueError, struct.error) as error:
                cause = getattr(error, "strerror", None) or error
                raise CorestreamError(f"{store}.location: cannot use {path}: {cause}") from None
    return settings


def _login(line: str) -> dict[str, str]:
    # No error shows the line, which holds a password.
    if not (match := JAAS.fullmatch(line)):
        raise CorestreamError('sasl.jaas.config must be like: MODULE required name="value" …;')
    names = LOGINS.get(match[1].rpartition(".")[2])
    if names is None:
        raise no_counterpart(f"sasl.jaas.config's module {match[1]}")
    settings, extensions = {}, []
    for name, value in re.findall(ENTRY, match[2]):
        value = re.sub(r"\\(.)", r"\1", value[1:-1]) if value[0] in "\"'" else value
        if name.startswith("extension_"):
            extensions.append(f"{name.removeprefix('extension_')}={value}")
        elif name not in names:
            raise no_counterpart(f"sasl.jaas.config's {name}")
        elif setting := names[name]:
            settings[setting] = value
    return settings | ({"sasl.oauthbearer.extensions": ",".join(extensions)} if extensions else {})


def _trusted(store: bytes, password: str) -> dict[str, str]:
    """The setting for the certificates in a trust store of PEM, JKS or PKCS12.

    The kind is told from the content, since keytool writes PKCS12 whatever the file's name.
    """
    if b"-----BEGIN" in store:
        return {"ssl.ca.pem": store.decode()}
    if store.startswith(JKS_MAGIC):
        found = list(_jks_certificates(store))
    else:
        _, own, others = pkcs12.load_key_and_certificates(store, password.encode() or None)
        found = [own, *others] if own else others
    return {"ssl.ca.pem": _pem(found)}


def _identity(store: bytes, password: str) -> dict[str, str]:
    """The settings for the client's own key and certificate, from a key store of PEM or PKCS12."""
    if b"-----BEGIN" in store:
        return dict.fromkeys(("ssl.key.pem", "ssl.certificate.pem"), store.decode())
    if store.startswith(JKS_MAGIC):
        raise _convert_first()
    key, own, others = pkcs12.load_key_and_certificates(store, password.encode() or None)
    if not key or not own:
        raise ValueError("it holds no private key")
    text = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return {"ssl.key.pem": text.decode(), "ssl.certificate.pem": _pem([own, *others])}


def _jks_certificates(store: bytes) -> Iterator[x509.Certificate]:
    """Reads the certificates of a JKS trust store, which are not encrypted."""
    at = 12  # past the magic number, the version and the count of entries, of four bytes each

    def field(length: str) -> bytes:
        nonlocal at
        start = at + struct.calcsize(length)
        at = start + struct.unpack_from(length, store, at)[0]
        return store[start:at]

    for _ in range(struct.unpack_from(">I", store, 8)[0]):
        if struct.unpack_from(">I", store, at)[0] != JKS_CERTIFICATE:
            raise _convert_first()
        at += 4  # the tag
        field(">H")  # the alias
        at += 8  # the date
        field(">H")  # "X.509"
        yield x509.load_der_x509_certificate(field(">I"))


def _pem(certificates: list[x509.Certificate]) -> str:
    if not certificates:
        raise ValueError("it holds no certificate")
    return "".join(each.public_bytes(serialization.Encoding.PEM).decode() for each in certificates)


def _convert_first() -> ValueError:
    return ValueError(
        "a key in JKS form has no counterpart in librdkafka;"
        " convert it with keytool -importkeystore -deststoretype PKCS12"
    )


def no_counterpart(name: str) -> CorestreamError:
    return CorestreamError(f"the Kafka option {name} has no counterpart in librdkafka")
