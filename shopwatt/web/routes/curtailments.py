"""Routes that account for past curtailments."""

from __future__ import annotations

import json
import math
import os
import pickle
import subprocess
import sys
import threading

from fastapi import APIRouter, HTTPException
from fastapi.responses import HTMLResponse
from pydantic import BaseModel

from connectors.storage import open_store
from connectors.storage.store import StoreError
from shopwatt.curtailments.results import CurtailmentAccounts
from shopwatt.reports.curtailments import curtailments_report, in_words
from shopwatt.reports.document import render
from shopwatt.web.backend import Backend
from shopwatt.web.routes.what_if import REPORT_HEADERS

FRESH_SECONDS = 900
LONGEST_SECONDS = 1800


class PastCurtailments(BaseModel):
    """The latest account, and whether a newer one is being made."""

    working: bool = False
    problem: str | None = None
    accounts: CurtailmentAccounts | None = None
    in_words: list[str] = []
    """A paragraph on each of the curtailments."""


class Accountant:
    """Months of readings are read in a process of their own, so that control does not wait."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._lock = backend, threading.Lock()
        self._latest, self._asked_ts = PastCurtailments(), -math.inf
        self._process: subprocess.Popen[bytes] | None = None
        self._thread: threading.Thread | None = None

    def latest(self) -> PastCurtailments:
        """Never waits. An account that is no longer fresh is made again."""
        with self._lock:
            now_ts = self._backend.now()
            if not self._latest.working and abs(now_ts - self._asked_ts) >= FRESH_SECONDS:
                self._asked_ts = now_ts
                self._latest = self._latest.model_copy(update={"working": True})
                self._thread = threading.Thread(target=self._renew, name="accounts", daemon=True)
                self._thread.start()
            return self._latest

    def awaited(self) -> CurtailmentAccounts:
        """The latest account, once there is one. Raises HTTPException."""
        if self.latest().accounts is None and self._thread:
            self._thread.join()
        if self._latest.problem:
            raise HTTPException(503, self._latest.problem)
        plant = self._backend.configuration.scenario
        return self._latest.accounts or CurtailmentAccounts(
            name=plant.name, timezone=plant.timezone
        )

    def close(self) -> None:
        if self._process:
            self._process.kill()

    def _renew(self) -> None:
        try:
            found = self._account() if self._any_was_announced() else PastCurtailments()
        except (StoreError, OSError) as error:
            found = PastCurtailments(problem=str(error))
        with self._lock:
            self._latest = found

    def _any_was_announced(self) -> bool:
        configuration = self._backend.configuration
        with open_store(configuration.storage, configuration.scenario.name) as store:
            return any(each.notice.kind == "curtailment" for each in store.notices(0, math.inf))

    def _account(self) -> PastCurtailments:
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "shopwatt.curtailments.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        try:
            asked = pickle.dumps(self._backend.configuration)
            answer = json.loads(process.communicate(asked, LONGEST_SECONDS)[0])
        except (subprocess.TimeoutExpired, ValueError):
            process.kill()
            process.wait()
            return PastCurtailments(problem=f"the account ended with status {process.returncode}")
        if "problem" in answer:
            return PastCurtailments(problem=answer["problem"])
        accounts = CurtailmentAccounts.model_validate(answer)
        words = [" ".join(in_words(each)) for each in accounts.curtailments]
        return PastCurtailments(accounts=accounts, in_words=words)


def curtailment_routes(accountant: Accountant) -> APIRouter:
    router = APIRouter(prefix="/past-curtailments", tags=["Bill"])

    @router.get("")
    def past_curtailments() -> PastCurtailments:
        """The latest curtailments against their baselines. Ask again while `working`."""
        return accountant.latest()

    @router.get("/report", response_class=HTMLResponse)
    def past_curtailments_report() -> HTMLResponse:
        """The same as one HTML file."""
        report = curtailments_report(accountant.awaited())
        return HTMLResponse(render(report), headers=REPORT_HEADERS)

    return router
