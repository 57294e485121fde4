"""TLS towards a broker, and why a connection failed, in words that say what to fix."""

from __future__ import annotations

import socket
import ssl

from connectors.certificates import strictness_advice, verifying_context
from connectors.mqtt.settings import FILE_KEYS, MqttSettings
from twin.errors import InputError


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    """A context that verifies the broker's certificate and name, or None without TLS."""
    if not settings.endpoint.tls:
        return None
    for key in FILE_KEYS:
        if path := getattr(settings, key):
            try:
                path.open("rb").close()
            except OSError as error:
                cause = f"cannot read {path}: {error.strerror}"
                raise InputError(cause, place=f"mqtt.{key}") from None
    try:
        context = verifying_context(settings.ca_file, settings.strict_certificates)
    except ssl.SSLError:
        cause = f"{settings.ca_file} holds no certificate in PEM form"
        raise InputError(cause, place="mqtt.ca_file") from None
    if settings.cert_file:
        # Without a password to try, OpenSSL would ask for one on the terminal.
        password = settings.key_password.get_secret_value() if settings.key_password else ""
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, password)
        except (ssl.SSLError, ValueError):
            raise InputError(
                "cannot load the certificate and its key: both must be PEM and belong together, "
                "and an encrypted key needs the right `key_password`",
                place="mqtt.cert_file",
            ) from None
    return context


def explain(error: OSError, was_let_in: bool) -> str:
    """What a socket or TLS error means for the settings."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        usual = "check `ca_file`, and that `url` has the name on the certificate"
        advice = strictness_advice(cause, "strict_certificates") or usual
        return f"its certificate is not trusted ({cause}); {advice}"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; start the broker or correct `url`"
    if isinstance(error, ssl.SSLError | ConnectionError):
        reason = (getattr(error, "reason", None) or "").lower().replace("_", " ")
        advice = "; check whether it wants mqtt:// or mqtts://, or a `cert_file` that it trusts"
        return f"it closed the connection{reason and f' ({reason})'}{'' if was_let_in else advice}"
    if isinstance(error, socket.gaierror):
        return "its host name is not known; check `url`"
    if isinstance(error, TimeoutError):
        return "it does not answer; check `url` and any firewall"
    return error.strerror or type(error).__name__
