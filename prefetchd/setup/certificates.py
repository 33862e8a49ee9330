"""A CA that can vouch for the registries alone, and the certificate that Squid shows for them.

Squid could make a certificate for each host itself, but neither of its ways will do. A copy of the origin's
carries all of the origin's names, which breaks the CA's constraints. One made without the origin lacks the
key identifier that strict clients demand.
"""

import ipaddress
import secrets
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from prefetchd.model import PrefetchdError

_LIFETIME = timedelta(days=3650)
_RENEW_WITHIN = timedelta(days=365)
_CLOCK_SKEW = timedelta(days=1)
_EVERY_ADDRESS = [x509.IPAddress(ipaddress.ip_network(each)) for each in ("0.0.0.0/0", "::/0")]


class KeyPair(NamedTuple):
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )

    @property
    def hosts(self) -> list[str]:
        """Those that a CA may vouch for, or that a server's certificate names."""
        for extension in self.certificate.extensions:
            if isinstance(extension.value, x509.NameConstraints):
                permitted = extension.value.permitted_subtrees or []
                return [name.value for name in permitted if isinstance(name, x509.DNSName)]
            if isinstance(extension.value, x509.SubjectAlternativeName):
                return extension.value.get_values_for_type(x509.DNSName)
        return []

    @property
    def expires_soon(self) -> bool:
        return self.certificate.not_valid_after_utc < datetime.now(UTC) + _RENEW_WITHIN

    def may_vouch_for(self, host: str) -> bool:
        """A name constraint takes in the subdomains too."""
        return any(f".{host}".endswith(f".{permitted}") for permitted in self.hosts)


def read_pair(folder: Path, name: str) -> KeyPair | None:
    """NAME.crt and NAME.key, or None if neither exists."""
    certificate_file, key_file = folder / f"{name}.crt", folder / f"{name}.key"
    if not certificate_file.exists() and not key_file.exists():
        return None
    with suppress(FileNotFoundError, ValueError, TypeError, UnsupportedAlgorithm):
        certificate = x509.load_pem_x509_certificate(certificate_file.read_bytes())
        key = serialization.load_pem_private_key(key_file.read_bytes(), password=None)
        if isinstance(key, ec.EllipticCurvePrivateKey) and key.public_key() == certificate.public_key():
            pair = KeyPair(certificate, key)
            if pair.hosts:
                return pair
    raise PrefetchdError(
        f"{certificate_file} and {key_file.name} are not a pair that `prefetchd setup` made. Restore them, "
        "or move them away to start anew; every client then needs the new ca.crt."
    )


def authority_for(hosts: Sequence[str], previous: KeyPair | None) -> KeyPair:
    """`previous` if it will do. Otherwise its key and name are kept, so the new one works in its place."""
    if previous and all(map(previous.may_vouch_for, hosts)) and not previous.expires_soon:
        return previous
    key = previous.key if previous else ec.generate_private_key(ec.SECP256R1())
    name = previous.certificate.subject if previous else _name(f"prefetchd CA {secrets.token_hex(4)}")
    permitted = sorted({*hosts, *(previous.hosts if previous else ())})
    certificate = (
        _draft(name, key, datetime.now(UTC) + _LIFETIME)
        .issuer_name(name)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_key_usage(signs_certificates=True), critical=True)
        .add_extension(x509.NameConstraints(map(x509.DNSName, permitted), _EVERY_ADDRESS), critical=True)
        .sign(key, hashes.SHA256())
    )
    return KeyPair(certificate, key)


def server_pair_for(hosts: Sequence[str], authority: KeyPair, previous: KeyPair | None) -> KeyPair:
    expires = authority.certificate.not_valid_after_utc
    if previous and previous.hosts == list(hosts) and previous.certificate.not_valid_after_utc == expires:
        with suppress(ValueError, InvalidSignature):
            previous.certificate.verify_directly_issued_by(authority.certificate)
            return previous
    key = ec.generate_private_key(ec.SECP256R1())
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())
    certificate = (
        _draft(_name("prefetchd package cache"), key, expires)
        .issuer_name(authority.certificate.subject)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(_key_usage(signs_certificates=False), critical=True)
        .add_extension(x509.SubjectAlternativeName(map(x509.DNSName, hosts)), critical=False)
        .add_extension(issuer, critical=False)
        .sign(authority.key, hashes.SHA256())
    )
    return KeyPair(certificate, key)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _draft(subject: x509.Name, key: ec.EllipticCurvePrivateKey, expires: datetime) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime.now(UTC) - _CLOCK_SKEW)
        .not_valid_after(expires)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
    )


def _key_usage(*, signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        encipher_only=False,
        decipher_only=False,
    )
