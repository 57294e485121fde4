"""Being let in by an OPC UA server: its certificate, ours, and the user."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import NamedTuple

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from connectors.field.device import DeviceError
from connectors.field.settings import OpcuaSettings
from twin.errors import InputError

_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
"""The strongest first. The two that rest on SHA-1 are left out."""
_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_DER = serialization.Encoding.DER


class ClientCertificate(NamedTuple):
    """Our own, in DER."""

    certificate: bytes
    key: bytes
    application_uri: str


def client_certificate(settings: OpcuaSettings) -> ClientCertificate | None:
    """What `cert_file` and `key_file` hold, in PEM or DER. Raises InputError."""
    if settings.cert_file is None or settings.key_file is None:
        return None
    data = _content(settings.cert_file, "opcua.cert_file")
    try:
        load = (
            x509.load_pem_x509_certificate if b"-----" in data else x509.load_der_x509_certificate
        )
        certificate = load(data)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (ValueError, IndexError, x509.ExtensionNotFound):
        cause = "expected a certificate with a URI in its subjectAltName, as OPC UA demands"
        raise InputError(cause, place="opcua.cert_file") from None
    data = _content(settings.key_file, "opcua.key_file")
    try:
        if b"-----" in data:
            key = serialization.load_pem_private_key(data, None)
        else:
            key = serialization.load_der_private_key(data, None)
    except (ValueError, TypeError):
        raise InputError("expected a key without a password", place="opcua.key_file") from None
    if key.public_key() != certificate.public_key():
        raise InputError("this is not the key of `cert_file`", place="opcua.key_file")
    plain = key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return ClientCertificate(certificate.public_bytes(_DER), plain, uri)


async def prepare_client(client: Client, address: str, settings: OpcuaSettings) -> None:
    """Choose among what the server offers. It never gets less security than the settings ask."""
    access = settings.access_to(address)
    security = access.security or "none"
    if access.username:
        client.set_user(access.username)
        client.set_password(access.password.get_secret_value() if access.password else "")
    endpoints = await client.connect_and_get_server_endpoints()
    offered = {
        one.SecurityPolicyUri: one for one in endpoints if one.SecurityMode == _MODES[security]
    }
    own = client_certificate(settings)
    if security == "none" or own is None:
        if not offered:
            raise DeviceError("it takes only secure sessions: set `cert_file` in [opcua]")
        return
    policy = next((one for one in _POLICIES if one.URI in offered), None)
    if policy is None:
        raise DeviceError(f'it offers no current policy for `security = "{security}"`')
    chain = offered[policy.URI].ServerCertificate or b""
    theirs = chain[: int.from_bytes(chain[2:4]) + 4]  # The first of a chain, by its DER length.
    if (fingerprint := hashlib.sha256(theirs).hexdigest()) not in settings.trusted:
        raise DeviceError(
            f"its certificate is not trusted. Its SHA-1 thumbprint is "
            f"{hashlib.sha1(theirs).hexdigest().upper()}. If the PLC shows the same, add "
            f'"{fingerprint}" to `trusted` in [opcua]'
        )
    client.application_uri = own.application_uri
    await client.set_security(policy, own.certificate, own.key, None, theirs, _MODES[security])


def advice_for(status: str) -> str:
    """What to do about a server's status code."""
    if status.startswith(("BadUser", "BadIdentity")):
        return f"it refuses the user ({status}): check `username` and `password` in [opcua]"
    if status.startswith(("BadCertificate", "BadSecurityChecks")):
        return f"it refuses shopwatt's certificate ({status}): add that to the server's trust list"
    return f"it answers {status}"


def _content(path: Path, place: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", place=place) from None
