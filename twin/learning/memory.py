"""All that is remembered of one machine between refreshes. Its size does not grow with time."""

from __future__ import annotations

from typing import TypeVar

from pydantic import BaseModel

from twin.learning.measuring import Scan
from twin.learning.prediction.scoring import PredictedRun
from twin.learning.readings import MeterBehaviour
from twin.learning.records import Levels
from twin.learning.runs.ledger import Ledger
from twin.learning.runs.order import Key
from twin.learning.runs.tracked import Followed
from twin.learning.states.rests import (
    KEPT_COARSE_SPELLS,
    KEPT_SPELLS,
    LONGEST_RESTART_SECONDS,
    SPELL_SECONDS,
    Spell,
    Warming,
)
from twin.learning.tally import Tally, compacted

_OFF_SPELLS = 50
_WARMINGS = 30
_LEDGERS = 500

Ended = TypeVar("Ended", Spell, Warming, Tally)


class MachineMemory(BaseModel):
    """A scan replaces whatever ended after its beginning, so any stretch can be read again."""

    metering: MeterBehaviour | None = None
    levels: Levels | None = None
    levels_from: str = ""
    """Which kinds of event the levels were found with."""
    first_ts: float | None = None
    surveyed: tuple[float, float] | None = None
    """The stretch that the metering and the levels were last found from."""
    read_until_ts: float | None = None
    last_reading_ts: float | None = None
    last_event_ts: float | None = None
    """Of the last start or finish."""
    open_ts: float | None = None
    handed_over: list[Followed] = []
    """Tracked runs that have not been measured yet."""
    last_tracked_ts: float | None = None
    ledgers: list[Ledger] = []
    idle: list[Spell] = []
    off: list[Spell] = []
    warmings: list[Warming] = []
    tallies: list[Tally] = []
    scores: list[PredictedRun] = []

    def resume_ts(self, since_ts: float) -> float:
        """Where a scan must begin to see everything from `since_ts` whole.

        That is the start of the last run by then or, after hours of rest, a full hour.
        """
        quiet_ts = (since_ts - LONGEST_RESTART_SECONDS) // SPELL_SECONDS * SPELL_SECONDS
        starts = [self.open_ts] if self.open_ts is not None and self.open_ts <= since_ts else []
        for ledger in self.ledgers:
            for run in reversed(ledger.runs):
                if run.end_ts <= quiet_ts or (
                    run.start_ts <= since_ts and run.end_ts > run.start_ts
                ):
                    starts += [run.start_ts] if run.end_ts > quiet_ts else []
                    break
        resume_ts = max(starts, default=quiet_ts)
        return min([resume_ts, *(run.start_ts for run in self.tracked(resume_ts))])

    def tracked(self, since_ts: float) -> list[Followed]:
        """The measured tracked runs that ended after then, unless they were handed over again."""
        known = (
            Followed(run.start_ts, run.end_ts, ledger.key, run.order)
            for ledger in (self.ledgers if self.last_tracked_ts else [])
            for run in ledger.runs
            if run.end_ts > since_ts and run.order.source
        )
        return [run for run in known if not any(new.replaces(run) for new in self.handed_over)]

    def take(self, scan: Scan, since_ts: float) -> set[Key]:
        """Replace what ended after `since_ts`, and say which ledgers have changed."""
        known = {ledger.key for ledger in self.ledgers}
        self.ledgers += [Ledger(key=key) for key in scan.runs if key not in known]
        changed = {
            ledger.key
            for ledger in self.ledgers
            if (ledger.key in scan.runs or ledger.runs[-1].end_ts > since_ts)
            and ledger.replace(since_ts, scan.runs.get(ledger.key, []), scan.held)
        }
        self.ledgers = [ledger for ledger in self.ledgers if ledger.runs]
        most = KEPT_COARSE_SPELLS if self.levels and self.levels.step_kw else KEPT_SPELLS
        self.idle = _replaced(self.idle, scan.idle, since_ts)[-most:]
        self.tallies = compacted(_replaced(self.tallies, scan.tallies, since_ts))
        self.off = _replaced(self.off, scan.off, since_ts)[-_OFF_SPELLS:]
        self.warmings = _replaced(self.warmings, scan.warmings, since_ts)[-_WARMINGS:]
        self.open_ts = scan.open_ts
        return changed

    def drop_rare_work(self) -> None:
        """Keep the ledgers that were used last."""
        if len(self.ledgers) > _LEDGERS:
            self.ledgers = sorted(self.ledgers, key=lambda each: each.runs[-1].end_ts)[-_LEDGERS:]


def _replaced(old: list[Ended], new: list[Ended], since_ts: float) -> list[Ended]:
    kept = [each for each in old if each.end_ts <= since_ts]
    return kept + [each for each in new if each.end_ts > since_ts]
