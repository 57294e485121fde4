"""What a file leaves open is asked all at once, with answers that have been tried on it."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

from twin.errors import InputError

MOST_LISTED = 30

Answer = Mapping[str, Any]
"""Options by their names in `TableOptions`. For sheets, the keys of `jobs` and `routings`."""


class ReaderQuestion(InputError):
    """A refusal that its `answer` would lift. Where the cause offers several, it is the first."""

    def __init__(
        self, cause: str, *, file: object = None, place: str | None = None, **answer: Any
    ) -> None:
        super().__init__(cause, file=file, place=place)
        self.answer: Answer = answer

    def in_file(self, file: object) -> ReaderQuestion:
        """The same question, naming `file` unless it already names one."""
        return ReaderQuestion(self.cause, file=self.file or file, place=self.place, **self.answer)


def merged(earlier: Answer, later: Answer) -> dict[str, Any]:
    """Both answers. Tables within them are merged too."""
    tables = (key for key in later if key in earlier and isinstance(later[key], Mapping))
    return {**earlier, **later, **{key: merged(earlier[key], later[key]) for key in tables}}


def together(errors: Sequence[InputError]) -> ReaderQuestion:
    """One message for all, with all their answers. No line of it comes twice."""
    first = errors[0]
    texts = (str(e).removeprefix(f"{first.file}: ") for e in errors)
    lines = list(dict.fromkeys(line for text in texts for line in text.split("\n  ")))
    lines[0] = first.cause.partition("\n  ")[0]
    if len(lines) > MOST_LISTED + 1:
        lines[MOST_LISTED:] = [f"and {len(lines) - MOST_LISTED:,} more"]
    answer = reduce(
        merged, (e.answer for e in errors if isinstance(e, ReaderQuestion)), dict[str, Any]()
    )
    return ReaderQuestion("\n  ".join(lines), file=first.file, place=first.place, **answer)


def with_the_rest(first: ReaderQuestion, read: Callable[[Answer], object]) -> ReaderQuestion:
    """Reads again with the answers so far, until the file is read or no answer helps."""
    errors: list[InputError] = [first]
    tried: Answer = {}
    while (answer := together(errors).answer) != tried and len(errors) < MOST_LISTED:
        try:
            read(tried := answer)
        except InputError as error:
            errors.append(error)
    return together(errors)


def as_flags(answer: Answer) -> str:
    """As it is typed after a command."""
    values = {name: "" if v is True else f" {shlex.quote(str(v))}" for name, v in answer.items()}
    return " ".join(f"--{name.replace('_', '-')}{value}" for name, value in values.items())
