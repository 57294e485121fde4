"""What operators chose on the page, which a plant's daemons share through a retained topic."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from twin.control.estimate.facts import Fact
from twin.control.inputs import Curtailment, SetMode, Withdrawal

MODE = "mode"
MOST_BYTES = 1_000_000
MOST_FACTS = 2_000
FACTS_KEPT_SECONDS = 7 * 86_400


class OperatorChoice(BaseModel):
    """The last word on the mode, or on one curtailment."""

    model_config = ConfigDict(allow_inf_nan=False)

    ts: float
    actor: Annotated[str, Field(max_length=300)]
    notice: Annotated[SetMode | Curtailment | Withdrawal, Field(discriminator="kind")]
    until_ts: float | None = None
    """When the curtailment ends, or would have ended. After that the choice is forgotten."""

    @property
    def subject(self) -> str:
        notice = self.notice
        return MODE if isinstance(notice, SetMode) else f"curtailment {notice.id or notice}"

    def outranks(self, other: OperatorChoice | None) -> bool:
        """The later one wins. All daemons settle a tie in the same way."""
        return other is None or (self.ts, str(self)) > (other.ts, str(other))


class _Document(BaseModel):
    """The payload, and the stored form."""

    model_config = ConfigDict(allow_inf_nan=False)

    format: Annotated[int, Field(le=1)] = 1
    changed_ts: float = 0
    choices: list[OperatorChoice] = []
    facts: list[Fact] = []
    """What was booked, corrected, pinned or undone on a page."""


class Choices:
    """Each daemon merges what it hears, and publishes again if it knows more. Thread-safe."""

    def __init__(self, saved: dict[str, Any] | None, now: Callable[[], float]) -> None:
        document = _Document.model_validate(saved or {})
        self._now, self._lock = now, threading.RLock()
        self._latest = {choice.subject: choice for choice in document.choices}
        self._unapplied: list[OperatorChoice] = []
        self._facts = {fact.id: fact for fact in document.facts}
        self._unapplied_facts: list[Fact] = []
        self.changed_ts = document.changed_ts
        """The time of the latest choice that is known here, or 0 if there never was one."""

    @property
    def mode(self) -> str | None:
        """The mode that was last chosen."""
        choice = self._latest.get(MODE)
        return choice.notice.mode if choice and isinstance(choice.notice, SetMode) else None

    @property
    def applied(self) -> bool:
        """Whether all that was heard from other daemons has been taken."""
        return not (self._unapplied or self._unapplied_facts)

    def add(self, choice: OperatorChoice) -> None:
        """Take a choice made here. It follows all known ones, even if our clock is behind."""
        with self._lock:
            ts = max(choice.ts, math.nextafter(self.changed_ts, math.inf))
            self._latest[choice.subject] = choice.model_copy(update={"ts": ts})
            self._unapplied = [one for one in self._unapplied if one.subject != choice.subject]
            self.changed_ts = ts

    def add_facts(self, facts: Iterable[Fact]) -> bool:
        """Take the facts of this daemon's page. Returns whether any of them is new."""
        with self._lock:
            if news := self._news(facts, self._facts):
                self._facts.update((fact.id, fact) for fact in news)
                self.changed_ts = max(self._now(), math.nextafter(self.changed_ts, math.inf))
            return bool(news)

    def hear(self, payload: bytes) -> bool:
        """Merge a daemon's choices. Returns whether ours hold something that it lacks."""
        try:
            document = _Document.model_validate_json(payload[:MOST_BYTES])
        except ValidationError:
            return False
        theirs = {choice.subject: choice for choice in document.choices}
        with self._lock:
            for subject, choice in theirs.items():
                if choice.outranks(self._latest.get(subject)) and not self._is_over(choice):
                    self._latest[subject] = choice
                    self._unapplied.append(choice)
            news = self._news(document.facts, self._facts)
            self._facts.update((fact.id, fact) for fact in news)
            self._unapplied_facts += news
            self.changed_ts = max(self.changed_ts, document.changed_ts)
            ours = self._document()
        lacking = self._news(ours.facts, {fact.id: fact for fact in document.facts})
        return bool(lacking) or any(one.outranks(theirs.get(one.subject)) for one in ours.choices)

    def take(self) -> tuple[list[OperatorChoice], list[Fact], dict[str, Any]]:
        """What other daemons have added, and the document to save once that is applied."""
        with self._lock:
            choices, self._unapplied = self._unapplied, []
            facts, self._unapplied_facts = self._unapplied_facts, []
            return choices, facts, self._document().model_dump(mode="json")

    def payload(self) -> bytes:
        with self._lock:
            return self._document().model_dump_json(exclude_none=True).encode()

    def _document(self) -> _Document:
        self._latest = {key: one for key, one in self._latest.items() if not self._is_over(one)}
        facts = sorted(self._news(self._facts.values(), {}), key=lambda one: (one.ts, one.id))
        self._facts = {fact.id: fact for fact in facts[-MOST_FACTS:]}
        choices, facts = list(self._latest.values()), list(self._facts.values())
        return _Document(changed_ts=self.changed_ts, choices=choices, facts=facts)

    def _news(self, facts: Iterable[Fact], known: dict[str, Fact]) -> list[Fact]:
        """The recent ones that are not known, or not known to be undone."""
        recent = (fact for fact in facts if fact.ts > self._now() - FACTS_KEPT_SECONDS)
        return [one for one in recent if one.id not in known or one.undone > known[one.id].undone]

    def _is_over(self, choice: OperatorChoice) -> bool:
        return choice.until_ts is not None and choice.until_ts <= self._now()
