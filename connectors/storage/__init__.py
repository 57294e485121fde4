"""Where telemetry is kept: InfluxDB if one is configured, else SQLite."""

from __future__ import annotations

from connectors.storage.settings import StorageSettings
from connectors.storage.store import Batch, Store, StoreError

__all__ = ["Batch", "StorageSettings", "Store", "StoreError", "open_store"]


def open_store(settings: StorageSettings, plant: str) -> Store:
    """The plant's store. Nothing is contacted or created until it is used."""
    if settings.influx_url is None:
        from connectors.storage.sqlite import SqliteStore

        return SqliteStore(settings.folder(plant) / SqliteStore.FILE)
    from connectors.storage.influx import InfluxStore

    return InfluxStore(settings, plant)
