"""Who sends a pilot in which slot, and how strongly: the seeded draw, and the file of it.

The draws read the air interface's own stream, so a scorer repeats them from the seed alone, on any
machine. docs/air-interface.md specifies them.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks, files
from massiveura.air import stream

GainsDb = Mapping[int, float] | ArrayLike | None

MAX_DECIBELS = 100  # a limit on input
_SEPARATORS = re.compile(r"""[\s,;"'\[\]]+""")  # a spreadsheet may quote cells and pad rows
_HEADINGS = re.compile(r"(user|id)\w*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class SentSlot:
    """What was sent in one slot. None is unknown.

    Attributes:
        users: The active users' ids.
        gains_db: The mean power of each, over that of a user whose gain is 0 dB.
        snrs_db: The mean SNR of each, for a symbol at one antenna. Only an emulator knows it.
        sample: Where the slot begins in the file that was written with it.
    """

    users: np.ndarray
    gains_db: np.ndarray | None = None
    snrs_db: np.ndarray | None = None
    sample: float | None = None

    def as_line(self, slot: int) -> str:
        """Its line in the file of what was sent: JSON, without the line's end."""
        known = {name: value for name, value in vars(self).items() if value is not None}
        plain = {name: np.round(value, 4).tolist() for name, value in known.items()}
        return json.dumps({"slot": slot, **plain})


def draw_users(seed: int, slot: int, size: int, active: int) -> np.ndarray:
    """The `active` of `size` users who send in `slot`, in ascending order."""
    seed = checks.integer("seed", seed, 0, checks.MAX_SEED)
    positions = slot * size + np.arange(checks.integer("active", active, 0, size))
    words = stream.words(seed, stream.Purpose.ACTIVE_USERS, positions)
    return np.sort(stream.shuffled_head(words, size))


def draw_gains_db(seed: int, size: int, spread_db: float) -> np.ndarray:
    """The gain of each of `size` users, uniform from 0 to `spread_db`. It holds in every slot."""
    seed = checks.integer("seed", seed, 0, checks.MAX_SEED)
    checks.within("spread_db", spread_db, 0, MAX_DECIBELS)
    words = stream.words(seed, stream.Purpose.USER_GAINS, np.arange(size))
    return np.asarray(spread_db * (words >> np.uint64(32)) / 2.0**32)


def user_gains_db(seed: int, size: int, spread_db: float, given: GainsDb) -> np.ndarray:
    """The drawn gains, but for those `given`: a list of all `size`, or a dictionary of some."""
    gains = draw_gains_db(seed, size, spread_db)
    if isinstance(given, Mapping):
        users = [checks.integer("a user in `gains_db`", user, 0, size - 1) for user in given]
        gains[users] = checks.real_array("gains_db", list(given.values()), 1)
    elif given is not None:
        gains = checks.real_array("gains_db", given)
        if gains.shape != (size,):
            raise ValueError(
                f"gains_db must list all {size} users, or be a dictionary such as {{0: -6}}, not "
                f"shape {gains.shape}"
            )
    checks.within("gains_db", gains[abs(gains).argmax()], -MAX_DECIBELS, MAX_DECIBELS)
    return gains


def read_sent(path: files.PathLike, size: int) -> list[SentSlot]:
    """Read a slot a line, as `parse_slot` does. Blank lines and comments are passed over."""
    slots: list[SentSlot] = []
    for number, line in enumerate(files.read_text(path).split("\n"), 1):
        line = line.lstrip("\ufeff").partition("#")[0].strip()  # joined files have marks at seams
        words = _words(line)
        is_heading = not slots and words and all(map(_HEADINGS.fullmatch, words))
        if line.strip(' \t,;"') and not is_heading:
            slots.append(parse_slot(line, size, f"{path}, line {number}"))
    if not slots:
        raise ValueError(f"{path} holds no slots")
    return slots


def parse_slot(text: str, size: int, where: str) -> SentSlot:
    """Parse what `SentSlot.as_line` gives, or bare ids such as "3,17,42". "-" is an idle slot."""
    try:
        if text.startswith("{"):
            return _checked({key.lower(): value for key, value in json.loads(text).items()}, size)
        words = [] if (words := _words(text)) == ["-"] else words
        return _checked({"users": [int(w) if w.isdecimal() else w for w in words]}, size)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{where}: {error}") from None


def _words(text: str) -> list[str]:
    return [word for word in _SEPARATORS.split(text) if word]


def _checked(fields: dict[str, Any], size: int) -> SentSlot:
    if not isinstance(fields.get("users"), list):
        raise ValueError("a slot needs 'users', a list of ids")
    users = [checks.integer("a user id", user, 0, size - 1) for user in fields["users"]]
    if len(set(users)) < len(users):
        raise ValueError("a user sends once in a slot, but an id is repeated")

    def levels(name: str) -> np.ndarray | None:
        if fields.get(name) is None:
            return None
        if len(values := checks.real_array(name, fields[name], 1)) != len(users):
            raise ValueError(f"{name} has {len(values)} values for {len(users)} users")
        return values

    sample = None if fields.get("sample") is None else checks.finite("sample", fields["sample"])
    return SentSlot(np.array(users, np.int64), levels("gains_db"), levels("snrs_db"), sample)
