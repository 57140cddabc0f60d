"""The kinds of value that a study's parameters take."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from massiveura import checks

# Limits on input.
MAX_TRIALS = 10**6
_MAX_TEXT = 200
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


class Parameter(NamedTuple):
    """A default, and the check that returns a given value in its one canonical form."""

    default: Any
    check: Callable[[str, Any], Any]
    depth: int = 0  # a list that is nested so deep is one value, and any other list is a sweep


def whole(default: int | None, low: int, high: int) -> Parameter:
    return Parameter(default, lambda name, value: checks.integer(name, value, low, high))


def real(default: float | None, low: float, high: float) -> Parameter:
    return Parameter(default, lambda name, value: checks.within(name, value, low, high))


def one_of(default: str | None, valid: Iterable[str]) -> Parameter:
    names = tuple(valid)
    return Parameter(default, lambda name, value: checks.choice(name, value, names))


def named(default: str) -> Parameter:
    """A stage's name: one of ours or one of the user's, which only the experiment can tell."""
    return Parameter(default, lambda name, value: text(name, value).lower())


def switch(default: bool) -> Parameter:
    def check(name: str, value: Any) -> bool:
        if not isinstance(value, bool):
            raise ValueError(f"{name} must be true or false, not {checks.shown(value)}")
        return value

    return Parameter(default, check)


def text(name: str, value: Any) -> str:
    """Check a name or a label: one short line."""
    if not isinstance(value, str) or len(value) > _MAX_TEXT or _CONTROL.search(value):
        raise ValueError(
            f"{name} must be one line of at most {_MAX_TEXT} characters, in quotes, "
            f"not {checks.shown(value)}"
        )
    return value.strip()


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(name, each) for each in value]
    if isinstance(value, str):
        return text(name, value)
    if not isinstance(value, int | float) or math.isnan(value):
        raise ValueError(
            f"{name} must be a number, a word, true, false or a list, not {checks.shown(value)}"
        )
    return value


OF_OWN_CODE = Parameter(None, _plain)  # only that code can check it further

STOPPING = {
    "min_trials": whole(4, 1, MAX_TRIALS),
    "max_trials": whole(100, 1, MAX_TRIALS),
    "enough_errors": whole(100, 1, 10**9),
}
