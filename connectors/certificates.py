"""How strictly a server's certificate is judged, and what to do about one that is refused."""

from __future__ import annotations

import re
import ssl

# OpenSSL's words for the checks that only its strict mode makes.
_STRICT_ONLY = re.compile(
    "key usage extension|key identifier|not marked critical|basic constraints|invalid CA cert",
    re.IGNORECASE,
)


def verifying_context(ca_file: object, strict: bool | None) -> ssl.SSLContext:
    """Verifies the chain and the name. With `strict` None, as strictly as this Python does."""
    context = ssl.create_default_context(cafile=str(ca_file) if ca_file else None)
    if strict is not None:
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        context.verify_flags |= ssl.VERIFY_X509_STRICT if strict else 0
    return context


def strictness_advice(cause: str, key: str) -> str | None:
    """What to do, if `cause` is one of the checks that Python has made since 3.13."""
    if not _STRICT_ONLY.search(cause):
        return None
    return (
        "since 3.13, Python refuses an authority made as mosquitto-tls(7) describes. Make its "
        "certificate again, from the same key and name, adding `-addext "
        f"keyUsage=critical,keyCertSign` to `openssl req`; or set `{key} = false`"
    )
