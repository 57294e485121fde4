"""What a run was of, and what was ordered and typed for it."""

from __future__ import annotations

from typing import NamedTuple

from twin.model.base import LARGEST_NUMBER


def plausible(quantity: float | None) -> float | None:
    """A quantity that no order can have is taken as not given."""
    return quantity if quantity and 0 < quantity <= LARGEST_NUMBER else None


class Key(NamedTuple):
    """What one profile of a machine is of."""

    product: str | None
    operation: int | str | None
    """Its position in the route or, where no route is known, as it was booked."""
    variant: str | None = None


class BatchMember(NamedTuple):
    """One job of a load."""

    job: str | None
    quantity: float | None


class TypedOrder(NamedTuple):
    """What was known of a run before it ran. None is not known."""

    job: str | None = None
    quantity: float | None = None
    typed_minutes: float | None = None
    typed_kw: float | None = None
    source: str | None = None
    """Set if the controller followed it: `tracked`, or `presumed` if no event named the job."""
    load: tuple[BatchMember, ...] = ()
    """The jobs of a load, if it held several. `quantity` is then their sum."""

    def with_job(self, job: str | None, quantity: float | None) -> TypedOrder:
        """With another job in the same load."""
        load = (*(self.load or (BatchMember(self.job, self.quantity),)), BatchMember(job, quantity))
        total = plausible(self.quantity + quantity) if self.quantity and quantity else None
        return self._replace(quantity=total, load=load)
