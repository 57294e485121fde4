"""Which series `--column` asks for."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from connectors.tables.cells import words
from twin.errors import InputError
from twin.model.base import unknown

EXACT, ANY_CASE, PARTLY, NO_FIT = range(4)


class Choice:
    """A name, or several with commas. Each chooses the series that it fits best."""

    def __init__(self, wanted: str | None) -> None:
        self.wanted = wanted
        listed = [name.strip() for name in (wanted or "").split(",") if name.strip()]
        self.listed = listed or ([wanted] if wanted else [])
        self._best = dict.fromkeys([wanted, *self.listed] if wanted else [], NO_FIT)
        self.offered: dict[str, None] = {}
        """The labels and headers of all the series that were offered."""

    def may_take(self, texts: Sequence[str]) -> bool:
        """Offer a series, by the texts of which its name may be made."""
        if self.wanted is None:
            return True
        self.offered |= dict.fromkeys(filter(None, texts))
        fits = {name: fit(name, texts) for name in self._best}
        self._best = {name: min(best, fits[name]) for name, best in self._best.items()}
        return min(fits.values()) < NO_FIT

    def takes(self, texts: Sequence[str]) -> bool:
        """Whether a series is chosen, once all were offered. Raises InputError."""
        return self.wanted is None or any(fit(n, texts) == self._best[n] for n in self.names())

    def names(self) -> list[str]:
        """The names in the option. Raises InputError if no series that was offered fits one."""
        is_one = self.wanted is not None and self._best[self.wanted] <= ANY_CASE
        names = [self.wanted or ""] if is_one else self.listed
        for name in names:
            if self._best[name] == NO_FIT:
                raise InputError(unknown("column or series", name, list(self.offered)))
        return names


def fit(name: str, texts: Sequence[str]) -> int:
    """How well a name fits a series. `texts` are its labels and its header, in their order."""
    if "*" in name and name not in texts:
        pattern = name.casefold().replace("[", "[[]")
        fits = any(fnmatchcase(text.casefold(), pattern) for text in (*texts, " ".join(texts)))
        return PARTLY if fits else NO_FIT
    if _is_made_of(tuple(name.split()), (tuple(text.split()) for text in texts)):
        return EXACT
    said = words.words(name)
    if _is_made_of(said, map(words.words, texts)):
        return ANY_CASE
    within = (f" {' '.join(said)} " in f" {' '.join(words.words(text))} " for text in texts)
    return PARTLY if said and any(within) else NO_FIT


def choosing(*names: str) -> str:
    """The option that chooses these series, as it is typed."""
    return f"--column {shlex.quote(','.join(names))}"


def _is_made_of(name: tuple[str, ...], texts: Iterable[tuple[str, ...]]) -> bool:
    rests = {name}
    for text in texts:
        rests |= {rest[len(text) :] for rest in rests if rest[: len(text)] == text}
    return bool(name) and () in rests
