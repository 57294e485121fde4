"""Shows the progress of a search, says when it must compile first, and takes Ctrl-C."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from optimisers.methods import needs_compiling
from optimisers.outcome import Progress
from shopwatt.console import err
from twin.model.problem import Problem


@dataclass
class SearchCallbacks:
    """The callbacks to hand to a search."""

    progress: Progress | None = None
    interrupted: bool = False

    def stop(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return self.interrupted

    @property
    def notes(self) -> list[str]:
        """What to add to the plan."""
        return ["The search was interrupted; this is its best plan so far."] * self.interrupted


@contextmanager
def search_progress(method: str, problem: Problem) -> Iterator[SearchCallbacks]:
    """Within this, a first Ctrl-C ends the search and a second one the program."""
    if needs_compiling(method, problem):
        err.print("Compiling the search for this computer, once. It takes about half a minute.")
    callbacks = SearchCallbacks()

    def interrupt(*_: object) -> None:
        callbacks.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        if err.is_terminal:
            callbacks.progress = stack.enter_context(_bar())
        yield callbacks


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress

    columns = (
        progress.TextColumn("Searching"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}  (Ctrl-C takes the best so far)"),
    )
    with progress.Progress(
        *columns, console=err, transient=True, refresh_per_second=5, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=1)
        yield lambda share, objective: bar.update(
            task, completed=share, description=f"objective {objective:,.2f}"
        )
