"""Parses JSON and TOML, with errors that give the line and column."""

from __future__ import annotations

import json
import re
import tomllib
from typing import Any

from twin.errors import InputError

DEEPEST_NESTING = 32

_TOO_DEEP = f"is nested more than {DEEPEST_NESTING} levels deep"
_JSON_TOKEN = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]')
_TOML_TEXT = re.compile(
    r'(?s)"""(?:\\.|[^"\\]|"(?!""))*+"{0,5}|"(?:\\.|[^"\\\n])*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+"
)
"""Strings and comments, in which a dot means nothing."""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{DEEPEST_NESTING}}}")
_HINTS = (
    (r"[“”„‘’]", "use straight quotes"),
    (r"\xa0", "the line holds a no-break space"),
    (r"=\s*-?\d+,\d+\s*(#.*)?$", "write decimals with a point"),
    (r'"[^"]*\\[^"\\]', "write paths with / in place of \\"),
)


class _DuplicateKeyError(Exception):
    pass


def parse_json(text: str) -> Any:
    """JSON's value. A key given twice is an error, since one of its values would be lost."""
    try:
        return _shallow(json.loads(text, object_pairs_hook=_table))
    except json.JSONDecodeError as error:
        raise _syntax_error("JSON", error.msg, text, error.lineno, error.colno) from None
    except _DuplicateKeyError:
        raise _duplicate_key(text) from None
    except (RecursionError, ValueError) as error:
        raise _beyond_limits(error) from None


def parse_toml(text: str) -> dict[str, Any]:
    """TOML's keys."""
    # The parser's time and memory grow with the square of a dotted key's length.
    bare = _TOML_TEXT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    if long_key := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, long_key.start()) + 1
        raise InputError(_TOO_DEEP, place=f"line {line}")
    try:
        return _shallow(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        lines = text.rstrip("\n").split("\n")
        line, column = map(int, re.findall(r"\d+", place) or (len(lines), len(lines[-1]) + 1))
        raise _syntax_error("TOML", cause, text, line, column) from None
    except (RecursionError, ValueError) as error:
        raise _beyond_limits(error) from None


def _beyond_limits(error: Exception) -> InputError:
    deep = isinstance(error, RecursionError)
    return InputError(_TOO_DEEP if deep else "holds a number with thousands of digits")


def _shallow(document: Any) -> Any:
    level = [document]
    for _ in range(DEEPEST_NESTING):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
            if isinstance(child, dict | list)
        ]
        if not level:
            return document
    raise RecursionError


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise _DuplicateKeyError
    return table


def _duplicate_key(text: str) -> InputError:
    """Finds the place, which the parser does not tell."""
    open_tables: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        if token[0] == "{":
            open_tables.append(set())
        elif token[0] == "}":
            open_tables.pop()
        elif token[2]:
            key = json.loads(token[1])
            if key in open_tables[-1]:
                break
            open_tables[-1].add(key)
    line = text.count("\n", 0, token.start()) + 1
    column = token.start() - text.rfind("\n", 0, token.start())
    return InputError(f"the key {key[:80]!r} is given twice", place=f"line {line}, column {column}")


def _syntax_error(language: str, cause: str, text: str, line: int, column: int) -> InputError:
    """The line itself is not quoted, because it may hold a password."""
    content = text.split("\n")[line - 1][max(0, column - 200) : column + 200]
    hints = [hint for pattern, hint in _HINTS if re.search(pattern, content)][:1]
    if language == "JSON":
        before = "\n".join([*text.split("\n")[: line - 1], text.split("\n")[line - 1][:column]])
        if re.search(r",\s*[]}]$", before[-200:]):
            hints = ["remove the comma before the closing bracket"]
        elif before.endswith(("/", "#")):
            hints = ["JSON has no comments"]
    cause = f"not valid {language}: {cause[:1].lower()}{cause[1:200].removesuffix(' at')}"
    return InputError("; ".join([cause, *hints]), place=f"line {line}, column {column}")
