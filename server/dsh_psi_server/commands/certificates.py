"""Makes a small certificate authority, and from it the server's and the clients' certificates."""

import datetime
import ipaddress
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dsh_psi.errors import InputError
from dsh_psi.frontend.pem import read_identity
from dsh_psi.storage.atomic import atomic_write
from dsh_psi_server.access import require_name

_AUTHORITY_DAYS = 3650
_CLOCK_SKEW = datetime.timedelta(hours=1)


@dataclass(frozen=True)
class Issued:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    def save(self, folder: Path, name: str) -> None:
        pem = serialization.Encoding.PEM
        pkcs8 = serialization.PrivateFormat.PKCS8
        with atomic_write(folder / f"{name}.key", private=True) as file:
            file.write(self.key.private_bytes(pem, pkcs8, serialization.NoEncryption()))
        with atomic_write(folder / f"{name}.pem") as file:
            file.write(self.certificate.public_bytes(pem))


def make_certificates(
    folder: Path, hosts: Sequence[str], clients: Sequence[str], days: int
) -> list[str]:
    """Write NAME.pem and NAME.key for each party, and return the names.

    An authority that is already in `folder` signs them, and nothing there is replaced.
    """
    for client in clients:
        require_name(client)
        if client.lower() in ("ca", "server"):
            raise InputError(f"a client cannot be called {client}")
    parties = {"server": [_host_name(host) for host in hosts]} if hosts else {}
    parties |= {client: [] for client in clients}
    for path in _files(folder, parties):
        if os.path.lexists(path):
            raise InputError(f"{path} exists: to renew it, remove its .pem and .key first")

    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    until = datetime.datetime.now(datetime.UTC)
    is_new = not any(os.path.lexists(path) for path in _files(folder, ["ca"]))
    names = ["ca"] * is_new + list(parties)
    try:
        if is_new:
            lifetime = datetime.timedelta(max(days, _AUTHORITY_DAYS))
            issue("dsh-psi CA", None, until + lifetime).save(folder, "ca")
        authority = read_authority(folder)
        for name, host_names in parties.items():
            issue(name, authority, until + datetime.timedelta(days), host_names).save(folder, name)
    except BaseException:
        # None of these was there before, and half of them would block the next run.
        for path in _files(folder, names):
            path.unlink(missing_ok=True)
        raise
    return names


def _files(folder: Path, names: Iterable[str]) -> list[Path]:
    return [folder / f"{name}.{end}" for name in names for end in ("pem", "key")]


def read_authority(folder: Path) -> Issued:
    identity = read_identity(folder / "ca.pem", folder / "ca.key")
    assert identity is not None
    key = serialization.load_pem_private_key(identity[0], password=None)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError(f"{folder / 'ca.key'}: not an authority that this command made")
    return Issued(x509.load_pem_x509_certificate(identity[1]), key)


def issue(
    name: str,
    authority: Issued | None,
    until: datetime.datetime,
    hosts: Sequence[x509.GeneralName] = (),
) -> Issued:
    """An authority if there is no `authority`, a server if there are `hosts`, or else a client."""
    key = ec.generate_private_key(ec.SECP256R1())
    signer = authority.key if authority else key
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    builder = x509.CertificateBuilder(
        issuer_name=authority.certificate.subject if authority else subject,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=min(until, datetime.datetime.now(datetime.UTC)) - _CLOCK_SKEW,
        not_valid_after=until,
    )
    is_authority = authority is None
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    role = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
    extensions: list[x509.ExtensionType] = [
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()),
        *([] if is_authority else [x509.ExtendedKeyUsage([role])]),
        *([x509.SubjectAlternativeName(hosts)] if hosts else []),
    ]
    for critical in x509.BasicConstraints(is_authority, 0 if is_authority else None), usage:
        builder = builder.add_extension(critical, critical=True)
    for extension in extensions:
        builder = builder.add_extension(extension, critical=False)
    return Issued(builder.sign(signer, hashes.SHA256()), key)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not host.isascii() or not host.replace(".", "").replace("-", "").isalnum():
            raise InputError(f"{host!r} is not a host name or an IP address") from None
        return x509.DNSName(host)
