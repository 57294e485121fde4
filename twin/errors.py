"""The error that every layer raises for input it cannot use."""

from __future__ import annotations


class InputError(ValueError):
    """Bad input, told as `file: place: cause`. The command line prints it and exits 2."""

    def __init__(self, cause: str, *, file: object = None, place: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = None if file is None else str(file)
        self.place = place

    def in_file(self, file: object) -> InputError:
        """The same error, naming `file` unless it already names one."""
        return InputError(self.cause, file=self.file or file, place=self.place)

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)
