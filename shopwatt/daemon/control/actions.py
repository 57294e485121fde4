"""Applies, saves and shares operators' actions, and advises when one may have been lost."""

from __future__ import annotations

import logging
import time
from collections import deque
from contextlib import suppress
from typing import Any

from connectors.storage import Batch, StoreError
from connectors.storage.state.action_log import (
    KEPT_ACTIONS,
    Booking,
    Deed,
    latest_actions,
    log_action,
)
from connectors.storage.state.doubts import DOUBTS, Doubt, Doubts
from connectors.storage.state.folder import StateFolder, put_document
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.control.choices import OperatorChoice
from shopwatt.daemon.control.lease import Lease
from shopwatt.daemon.control.loop import ControlLoop
from shopwatt.daemon.ingest.pipeline import Pipeline
from twin.control.controller import Controller
from twin.control.inputs import Curtailment, Noticed, SetMode, Withdrawal
from twin.errors import InputError

SAVED_AS = "choices"
SHARE_SECONDS = 2
"""How long the answer to an action waits for the broker to have the choice."""
RETRY_SECONDS = 1

_REASONS: dict[Doubt, str] = {
    "state-lost": (
        "Its saved state was empty or missing at a start, so orders, curtailments and the chosen "
        "mode are lost. Restore a backup, or send them again."
    ),
    "action-lost": (
        "It stopped before an operator's action could be saved. Check the curtailments and orders."
    ),
    "take-over": (
        "It took over from another daemon, and may not have heard what was last entered on that "
        "one's page. Check the curtailments."
    ),
}

log = logging.getLogger(__name__)


class Actions:
    """Whatever reads or changes this holds the controller's lock."""

    def __init__(
        self,
        loop: ControlLoop,
        lease: Lease,
        pipeline: Pipeline,
        folder: StateFolder,
        clock: Clock,
        configured_mode: str,
    ) -> None:
        self._loop, self._lease, self._choices = loop, lease, lease.choices
        self._pipeline, self._folder, self._clock = pipeline, folder, clock
        self._configured_mode = configured_mode
        self._unlogged: deque[tuple[float, str, Deed]] = deque(maxlen=KEPT_ACTIONS)
        self._retry_at = 0.0
        self._doubts = Doubts(folder.path)
        if "action-unsaved" in self._doubts.open:
            self._doubts.add("action-lost")
            self._doubts.remove("action-unsaved")
        if folder.get(SAVED_AS) is None:
            self._recall_choices()
        if self._doubts.open:
            loop.act(SetMode(mode="advise"))
        self._tell_doubts()

    def act(self, notice: Deed, actor: str) -> None:
        """Returns once it is on disk. Raises InputError if refused, and StoreError if unsaved.

        What cannot be saved still takes effect, since a curtailment must not wait for the disk.
        The exception is the choice to command.
        """
        with self._loop.locked() as controller:
            if notice == SetMode(mode="command") and (cause := self._save(controller)):
                raise StoreError(f"The mode is unchanged, because nothing can be saved: {cause}")
            choice = _as_choice(notice, actor, self._clock.now(), controller)
            self._apply(notice, actor)
            if choice:
                self._choices.add(choice)
            news = self._choices.add_facts(controller.facts_by_hand()) or choice
            cause = self._save(controller)
            if isinstance(notice, SetMode) and not cause:
                self._doubts.remove(*DOUBTS)
                self._tell_doubts()
        if news:
            self._lease.share_choices(SHARE_SECONDS)
        if cause:
            raise StoreError(
                f"This is in force, but could not be saved, so a restart may lose it: {cause}"
            )

    def attend(self) -> None:
        """Take in what other daemons have said, and save what could not be saved before."""
        retry = "action-unsaved" in self._doubts.open and time.monotonic() >= self._retry_at
        if not (retry or self._lease.has_news):
            return
        with self._loop.locked() as controller:
            missed = self._lease.take_missed()
            self._take_in(controller)
            if missed:
                self._doubts.add("take-over")
                self._loop.act(SetMode(mode="advise"))
            elif missed is not None and "take-over" in self._doubts.open:
                self._doubts.remove("take-over")
                self._loop.act(self._safe_mode())
            self._tell_doubts()
            self._save(controller)

    def _apply(self, notice: Deed, actor: str) -> None:
        if isinstance(notice, Booking):
            with self._loop.locked() as controller:
                now_ts = self._clock.now()
                controller.observe(notice.event(now_ts), now_ts, by_hand=True)
            self._loop.step_soon()  # Someone at the machine is waiting for the next go or wait.
        else:
            self._loop.act(notice)
            now_ts = self._clock.now()
        log.info("Action by %s: %.500s", actor, notice.model_dump_json(exclude_none=True))
        self._unlogged.append((now_ts, actor, notice))

    def _take_in(self, controller: Controller) -> dict[str, Any]:
        """Apply the choices made at other daemons. Returns the document that includes them."""
        choices, facts, document = self._choices.take()
        controller.take_facts(facts)
        for choice in choices:
            notice, actor = choice.notice, f"{choice.actor}, at another daemon"
            if isinstance(notice, SetMode):
                if notice.mode == "command" and self._safe_mode().mode == "advise":
                    continue
            elif isinstance(notice, Withdrawal):
                # The grid may have used the id again since, for another curtailment.
                ours = _as_choice(notice, actor, self._clock.now(), controller)
                if ours is None or ours.until_ts != choice.until_ts:
                    continue
            with suppress(InputError):
                self._apply(notice, actor)
        return document

    def _safe_mode(self) -> SetMode:
        """Only an operator on this daemon's own page makes it command against its settings."""
        doubted = not self._doubts.open.isdisjoint(_REASONS)
        advise = doubted or "advise" in (self._configured_mode, self._choices.mode)
        return SetMode(mode="advise" if advise else "command")

    def _save(self, controller: Controller) -> str | None:
        """Returns why it did not work, if it did not."""
        document = self._take_in(controller)
        if not (cause := self._loop.checkpoint()):
            cause = self._log(document)
        if not cause:
            self._doubts.remove("action-unsaved")
        elif self._unlogged:
            self._doubts.add("action-unsaved")
        self._retry_at = time.monotonic() + RETRY_SECONDS
        return cause

    def _log(self, document: dict[str, Any]) -> str | None:
        events = [one.event(ts) for ts, _, one in self._unlogged if isinstance(one, Booking)]
        notices = [
            Noticed(ts, one) for ts, _, one in self._unlogged if not isinstance(one, Booking)
        ]
        # The store takes an item twice without harm, so this comes first and may be repeated.
        if self._unlogged and not self._pipeline.keep(Batch([], events, notices), (), {}):
            return self._pipeline.disk.cause or "the history could not be written"
        try:
            with self._folder.database.transaction() as database:
                put_document(database, SAVED_AS, document)
                for action in self._unlogged:
                    log_action(database, *action)
        except StoreError as error:
            return str(error)
        self._unlogged.clear()
        return None

    def _recall_choices(self) -> None:
        """State of format 1 has them only in the log of actions."""
        actions = latest_actions(self._folder, KEPT_ACTIONS)
        for ts, actor, notice in reversed(actions):
            if isinstance(notice, SetMode):
                self._choices.add(OperatorChoice(ts=ts, actor=actor, notice=notice))
        entered = {one.id: actor for _, actor, one in actions if isinstance(one, Curtailment)}
        if entered:
            with self._loop.locked() as controller:
                now_ts = self._clock.now()
                for one in controller.curtailments():
                    if author := entered.get(one.id):
                        choice = OperatorChoice(
                            ts=now_ts, actor=author, notice=one, until_ts=one.to_ts
                        )
                        self._choices.add(choice)

    def _tell_doubts(self) -> None:
        for doubt, reason in _REASONS.items():
            message = f"shopwatt only advises. {reason} Then choose the mode on the page."
            self._loop.want_alert(
                "in_doubt", message if doubt in self._doubts.open else None, doubt
            )


def _as_choice(
    notice: Deed, actor: str, now_ts: float, controller: Controller
) -> OperatorChoice | None:
    """The action as other daemons must hear of it, if they must. Call before it is applied."""
    if isinstance(notice, SetMode):
        return OperatorChoice(ts=now_ts, actor=actor[:300], notice=notice)
    if not isinstance(notice, Curtailment | Withdrawal):
        return None
    ends = [one.to_ts for one in controller.curtailments() if one.id == notice.id]
    if isinstance(notice, Curtailment):
        ends.append(notice.to_ts)
    return (
        OperatorChoice(ts=now_ts, actor=actor[:300], notice=notice, until_ts=max(ends))
        if ends
        else None
    )
