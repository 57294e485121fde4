"""Turns Apprise addresses into single recipients, since Apprise gives one verdict for all."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from connectors.storage.state.deliveries import Letter
from twin.errors import InputError

_RECIPIENT_LISTS = ("targets", "events")
"""The argument in which each of Apprise's services takes its recipients."""
_NAMED_IN_PAIRS = ("Pingram",)
"""Services in whose list a recipient is an id and then an address."""
_COPIES = ("cc", "bcc")
_FOLLOW_LEVEL = "map"
"""The `action` with which a service opens an incident on a warning, and closes it on a success."""

log = logging.getLogger(__name__)


class Target:
    """One mailbox, chat, webhook or incident service."""

    def __init__(self, name: str, key: str, address_key: str, service: Any) -> None:
        self.name = name
        """Its place in the settings. The address may hold a password, so it is never shown."""
        self.key = key
        """Its name on disk, which stays when its password or its place changes."""
        self.address_key = address_key
        """The name on disk of its whole address, which an earlier release may not have split."""
        self.keeps_incidents = getattr(service, "action", None) == _FOLLOW_LEVEL
        """It finds the incident that a clearing closes by the title of the raising."""
        self._service = service
        # Splunk On-Call goes by `entity_id` alone, which by default is the same for all alerts.
        default_entity = f"{service.app_id}/{getattr(service, 'routing_key', '')}"
        self._needs_entity = getattr(service, "entity_id", None) == default_entity

    def deliver(self, letter: Letter) -> bool:
        """Send it, and say whether that worked."""
        import apprise

        if self._needs_entity:
            self._service.entity_id = letter.title
        sender: Any = apprise.Apprise(self._service)
        try:
            # Declaring plain text makes Apprise escape names for receivers that render HTML.
            options = {"notify_type": letter.level, "body_format": "text"}
            return bool(sender.notify(letter.body, letter.title, **options))
        except Exception as error:
            log.warning("%s: %s", self.name, type(error).__name__)
            return False


def targets_of(urls: Sequence[SecretStr], folder: Path | None = None) -> Iterator[Target]:
    """Raises InputError for an address that Apprise does not know.

    In `folder`, an incident service keeps the ids of its open incidents over a restart.
    """
    import apprise

    # Apprise's own log lines quote addresses, and those hold passwords.
    logging.getLogger("apprise").disabled = True
    keys: set[str] = set()
    for number, url in enumerate(urls, 1):
        place, services = f"alerts.urls[{number}]", apprise.Apprise(asset=_asset())
        if not services.add(url.get_secret_value()):
            cause = "not an address that Apprise knows, such as mailtos://… or jsons://host/path"
            raise InputError(cause, place=place)
        parts = [(whole, part) for whole in services for part in _by_recipient(whole)]
        for position, (whole, service) in enumerate(parts, 1):
            key = _key(service)
            while key in keys:  # Two addresses that differ only in their secrets.
                key = _digest(key)
            keys.add(key)
            if _FOLLOW_LEVEL in service.template_args.get("action", {}).get("values", ()):
                service.asset = _asset(folder and folder / key)
                if "action=" not in url.get_secret_value():
                    service.action = _FOLLOW_LEVEL
            name = f"{place}, recipient {position}" if len(parts) > 1 else place
            yield Target(name, key, _key(whole), service)


def _by_recipient(whole: Any) -> list[Any]:
    """The service again for each recipient. Whoever is to get a copy gets a mail of their own."""
    import apprise

    arguments = apprise.plugins.url_to_dict(whole.url()) or {}
    key = next((key for key in _RECIPIENT_LISTS if isinstance(arguments.get(key), list)), None)
    if key is None or whole.service_name in _NAMED_IN_PAIRS:
        return [whole]
    lists = [[one] for one in arguments[key]] or [[]]
    lists += [[one] for kind in _COPIES for one in sorted(getattr(whole, kind, None) or ())]
    if len(lists) == 1:
        return [whole]
    alone = {kind: None for kind in _COPIES if kind in arguments}
    parts = [apprise.Apprise.instantiate(arguments | alone | {key: one}, _asset()) for one in lists]
    return list({part.url(): part for part in parts if part}.values()) if all(parts) else [whole]


def _asset(folder: Path | None = None) -> Any:
    import apprise

    storage: dict[str, Any] = {"storage_path": str(folder), "storage_mode": "flush"}
    return apprise.AppriseAsset(app_id="shopwatt", **(storage if folder else {}))


def _key(service: Any) -> str:
    return _digest(service.url(privacy=True).partition("?")[0])


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
