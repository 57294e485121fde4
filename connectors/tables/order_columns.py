"""The former home of `holds_orders`."""

from connectors.tables.orders import holds_orders

__all__ = ["holds_orders"]
