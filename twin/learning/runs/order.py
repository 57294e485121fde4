"""What a run was of, and what was ordered and typed for it."""

from __future__ import annotations

from typing import NamedTuple


class Key(NamedTuple):
    """What one profile of a machine is of."""

    product: str | None
    operation: int | None
    variant: str | None = None


class Order(NamedTuple):
    """What was known of a run before it ran. None is not known."""

    job: str | None = None
    quantity: float | None = None
    typed_minutes: float | None = None
    typed_kw: float | None = None
    source: str | None = None
    """Set if the controller followed it: `tracked`, or `presumed` if no event named the job."""

    def with_more(self, quantity: float | None) -> Order:
        """With another job in the same load."""
        total = self.quantity + quantity if self.quantity and quantity else None
        return self._replace(quantity=total)
