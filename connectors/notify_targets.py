"""Splits Apprise addresses into single recipients, since Apprise gives one verdict for all."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import SecretStr

from connectors.storage.state.deliveries import Letter
from twin.errors import InputError

_RECIPIENT_LISTS = ("targets", "channels")
"""Where Apprise's services keep their recipients. It has no public way to send to just one."""

log = logging.getLogger(__name__)


class Target:
    """One mailbox, chat or webhook."""

    def __init__(self, name: str, key: str, sender: Any) -> None:
        self.name = name
        """Its place in the settings. The address may hold a password, so it is never shown."""
        self.key = key
        """Its name on disk, which stays when its password or its place changes."""
        self._sender = sender

    def deliver(self, letter: Letter) -> bool:
        """Send it, and say whether that worked."""
        try:
            # Declaring plain text makes Apprise escape names for receivers that render HTML.
            options = {"notify_type": letter.level, "body_format": "text"}
            return bool(self._sender.notify(letter.body, letter.title, **options))
        except Exception as error:
            log.warning("%s: %s", self.name, type(error).__name__)
            return False


def targets_of(urls: Sequence[SecretStr]) -> Iterator[Target]:
    """Raises InputError for an address that Apprise does not know."""
    keys: set[str] = set()
    for number, url in enumerate(urls, 1):
        place = f"alerts.urls[{number}]"
        senders = list(_senders(url.get_secret_value(), place))
        for position, (sender, identity) in enumerate(senders, 1):
            key = identity
            while (key := hashlib.sha256(key.encode()).hexdigest()[:16]) in keys:
                pass  # Two addresses that differ only in their secrets.
            keys.add(key)
            name = f"{place}, recipient {position}" if len(senders) > 1 else place
            yield Target(name, key, sender)


def _senders(url: str, place: str) -> Iterator[tuple[Any, str]]:
    """An Apprise object for each recipient, and words for it that hold no secret."""
    import apprise

    # Apprise's own log lines quote addresses, and those hold passwords.
    logging.getLogger("apprise").disabled = True

    def services() -> list[Any]:
        parsed = apprise.Apprise(asset=apprise.AppriseAsset(app_id="shopwatt"))
        if not parsed.add(url):
            cause = "not an address that Apprise knows, such as mailtos://… or jsons://host/path"
            raise InputError(cause, place=place)
        return list(parsed)

    for index, whole in enumerate(services()):
        lists = (key for key in _RECIPIENT_LISTS if isinstance(getattr(whole, key, None), list))
        key = next(lists, "")
        recipients = getattr(whole, key, [])
        for recipient in recipients if len(recipients) > 1 else [None]:
            service, sender = services()[index], apprise.Apprise()
            if recipient is not None:
                setattr(service, key, [recipient])
            sender.add(service)
            yield sender, service.url(privacy=True).partition("?")[0]
