"""The earlier name of `unlearnt`."""

from connectors.storage.state.unlearnt import note_import

__all__ = ["note_import"]
