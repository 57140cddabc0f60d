"""Messages of any length, over payloads of one length. docs/air-interface.md has the format."""

from __future__ import annotations

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from massiveura import checks
from massiveura.air.kinds import check_scheme
from massiveura.air.scheme import Scheme

__all__ = ["Message", "MessageJoiner", "Undelivered", "max_message_bytes", "split_message"]

# These are the format. A fragment's header is, from its top bit: 1, last, index, tag.
_HEADER_BYTES = 4
_INDEX_BITS = 8
_TAG_BITS = 22
_CHECK_BYTES = 3
_END_MARK = b"\x80"
_FRAGMENT_BIT = 0x80  # of a payload's first byte; without it, that byte is a length
MAX_FRAGMENTS = 1 << _INDEX_BITS

PATIENCE = 256  # frame lengths; chosen to wait for a sender with a duty cycle of 0.5 %
# Limits on memory (some 30 MB) and on the time that one fragment may take (milliseconds).
_MAX_HELD = 1 << 15
_MAX_COMBINATIONS = 1024


@dataclass(frozen=True)
class Message:
    """A whole message, with the `labels` that its payloads were added with, in their order."""

    data: bytes
    labels: tuple[Any, ...]


@dataclass(frozen=True)
class Undelivered:
    """Payloads that gave no message. `kind` is "incomplete" or "foreign"; `text` says why."""

    kind: str
    text: str
    labels: tuple[Any, ...]


class _Fragment(NamedTuple):
    number: int
    is_last: bool
    data: bytes


@dataclass
class _Assembly:
    """The fragments that share a tag: at each index, each one's labels, a label a copy."""

    clocks: set[Hashable] = field(default_factory=set)  # by which it is not overdue yet
    held: dict[int, dict[_Fragment, list[Any]]] = field(default_factory=lambda: defaultdict(dict))


def max_message_bytes(scheme: Scheme) -> int:
    """The longest message that `scheme` can carry: 2044 bytes with 96-bit payloads."""
    return MAX_FRAGMENTS * (_room(scheme) - _HEADER_BYTES) - _CHECK_BYTES - len(_END_MARK)


def split_message(scheme: Scheme, message: bytes, name: str = "message") -> list[bytes]:
    """Return the payloads that carry `message`. They may be sent in any order."""
    if not isinstance(message, bytes | bytearray | memoryview):
        raise ValueError(f"{name} must be bytes, not {type(message).__name__}: encode it")
    data, room = bytes(message), _room(scheme)
    if len(data) > max_message_bytes(scheme):
        raise ValueError(
            f"{name} has {len(data)} bytes, but with this scheme a message has at most "
            f"{max_message_bytes(scheme)}: send it as several"
        )
    if len(data) < min(room, _FRAGMENT_BIT):
        return [(bytes([len(data)]) + data).ljust(scheme.payload_bytes, b"\0")]
    tag, check = _digest(data)
    body, step = data + check + _END_MARK, room - _HEADER_BYTES
    payloads = []
    for index, start in enumerate(range(0, len(body), step)):
        flags = 0b11 if start + step >= len(body) else 0b10
        header = ((flags << _INDEX_BITS | index) << _TAG_BITS | tag).to_bytes(_HEADER_BYTES, "big")
        payloads.append((header + body[start : start + step]).ljust(scheme.payload_bytes, b"\0"))
    return payloads


class MessageJoiner:
    """Joins the payloads of any number of senders into messages, in bounded memory.

    A message is delivered only if its digest is right, so fragments of two are never mixed.
    Receivers whose times differ each name a `clock` of their own. A message waits until it is
    overdue by the clocks of all who heard a part of it.

    Args:
        scheme: What the senders use.
        patience: How long a message waits for its next fragment, in the units of `now`. The
            default suits frame lengths.
    """

    def __init__(self, scheme: Scheme, patience: float = PATIENCE) -> None:
        self._scheme, self._room = scheme, _room(scheme)
        self._patience = checks.positive("patience", patience)
        self._assemblies: dict[int, _Assembly] = {}  # by tag, the longest silent first
        self._heard: dict[Hashable, dict[int, float]] = {}  # by clock and tag, in the same order
        self._held = 0

    def add(
        self, payload: bytes, now: float = 0.0, label: Any = None, clock: Hashable = None
    ) -> list[Message | Undelivered]:
        """Take a payload that was heard at `now`, and return what that completes or ends."""
        data = self._scheme.check_payload(payload)[: self._room]
        outcomes: list[Message | Undelivered] = [*self.expire(now, clock)]
        if data[0] & _FRAGMENT_BIT:
            outcomes += self._add_fragment(data, now, label, clock)
        elif data[0] < len(data) and not any(data[1 + data[0] :]):
            outcomes.append(Message(data[1 : 1 + data[0]], (label,)))
        else:
            text = f"payload {data.hex()} is not part of a message: was it sent as a bare payload?"
            outcomes.append(Undelivered("foreign", text, (label,)))
        while self._held > _MAX_HELD:
            outcomes.append(self._give_up(next(iter(self._assemblies))))
        return outcomes

    def expire(self, now: float, clock: Hashable = None) -> list[Undelivered]:
        """Give up the messages whose latest fragment came more than `patience` before `now`."""
        heard = self._heard.get(clock, {})
        overdue = list(itertools.takewhile(lambda tag: now - heard[tag] > self._patience, heard))
        for tag in overdue:
            self._stop_waiting(tag, self._assemblies[tag], {clock})
        return [self._give_up(tag) for tag in overdue if not self._assemblies[tag].clocks]

    def flush(self) -> list[Undelivered]:
        """Give up every message that is not complete."""
        return [self._give_up(tag) for tag in list(self._assemblies)]

    def _add_fragment(self, data: bytes, now: float, label: Any, clock: Hashable) -> list[Message]:
        rest, tag = divmod(int.from_bytes(data[:_HEADER_BYTES], "big"), 1 << _TAG_BITS)
        flags, index = divmod(rest, MAX_FRAGMENTS)
        assembly = self._assemblies.pop(tag, None) or _Assembly()
        self._stop_waiting(tag, assembly, {clock})
        assembly.clocks.add(clock)
        self._heard.setdefault(clock, {})[tag] = now
        fragment = _Fragment(index, bool(flags & 1), data[_HEADER_BYTES:])
        assembly.held[index].setdefault(fragment, []).append(label)
        self._held += 1
        found = _find_message(assembly, fragment, tag)
        messages = [Message(found[0], self._take(assembly, found[1]))] if found else []
        if assembly.held:
            self._assemblies[tag] = assembly
        else:
            self._stop_waiting(tag, assembly, assembly.clocks)
        return messages

    def _stop_waiting(self, tag: int, assembly: _Assembly, clocks: set[Hashable]) -> None:
        for clock in assembly.clocks & clocks:
            assembly.clocks.remove(clock)
            del self._heard[clock][tag]
            if not self._heard[clock]:
                del self._heard[clock]

    def _take(self, assembly: _Assembly, fragments: tuple[_Fragment, ...]) -> tuple[Any, ...]:
        """Remove one copy of each fragment, and return their labels."""
        labels = []
        for fragment in fragments:
            rivals = assembly.held[fragment.number]
            labels.append(rivals[fragment].pop(0))
            if not rivals[fragment]:
                del rivals[fragment]
            if not rivals:
                del assembly.held[fragment.number]
        self._held -= len(labels)
        return tuple(labels)

    def _give_up(self, tag: int) -> Undelivered:
        assembly = self._assemblies.pop(tag)
        self._stop_waiting(tag, assembly, assembly.clocks)
        held = assembly.held
        copies = {key: labels for index in sorted(held) for key, labels in held[index].items()}
        labels = tuple(itertools.chain.from_iterable(copies.values()))
        self._held -= len(labels)
        ends = [fragment.number + 1 for fragment in copies if fragment.is_last]
        total = str(max(ends)) if ends else f"at least {max(held) + 2}"
        why = f"{len(held)} of its {total} payloads arrived"
        if total == str(len(held)):
            why = f"its {total} payloads do not fit together"
        return Undelivered("incomplete", f"message {tag:06x} is incomplete: {why}", labels)


def _find_message(
    assembly: _Assembly, newest: _Fragment, tag: int
) -> tuple[bytes, tuple[_Fragment, ...]] | None:
    """Look for a message with the `newest` fragment in it. Rarely, two messages share a tag."""
    inner: list[list[_Fragment]] = []
    tries = _MAX_COMBINATIONS
    for index in itertools.takewhile(assembly.held.__contains__, itertools.count()):
        choices = [newest] if index == newest.number else list(assembly.held[index])
        if index >= newest.number and (ends := [each for each in choices if each.is_last]):
            for fragments in itertools.islice(itertools.product(*inner, ends), tries):
                tries -= 1
                body = b"".join(fragment.data for fragment in fragments).rstrip(b"\0")
                data = body[: -_CHECK_BYTES - len(_END_MARK)]
                expected, check = _digest(data)
                if expected == tag and body == data + check + _END_MARK:
                    return data, fragments
        inner.append([each for each in choices if not each.is_last])
    return None


def _digest(data: bytes) -> tuple[int, bytes]:
    """The tag and the check: the first 22 bits of the message's SHA-256, and its bytes 3 to 5."""
    digest = hashlib.sha256(data).digest()
    return int.from_bytes(digest[:3], "big") >> (24 - _TAG_BITS), digest[3 : 3 + _CHECK_BYTES]


def _room(scheme: Scheme) -> int:
    """The whole bytes of a payload."""
    check_scheme(scheme)
    if scheme.payload_bits // 8 <= _HEADER_BYTES:
        raise ValueError(
            f"messages need payloads of at least {8 * (_HEADER_BYTES + 1)} bits, but the scheme "
            f"carries {scheme.payload_bits}"
        )
    return scheme.payload_bits // 8
