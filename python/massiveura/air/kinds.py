"""What a first argument may be, and one way of saying that it is something else."""

from __future__ import annotations

import enum
import os
from typing import Any, TypeVar

import numpy as np

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme

_Given = TypeVar("_Given")


class Kind(enum.Flag):
    """What users send: messages in shared frames, messages as packets, or their own pilots."""

    FRAMES = enum.auto()
    PACKETS = enum.auto()
    PILOTS = enum.auto()
    MESSAGES = FRAMES | PACKETS
    SLOTS = FRAMES | PILOTS
    ANY = MESSAGES | PILOTS


def check_kind(value: _Given, wanted: Kind, name: str = "scheme", instead: str = "") -> _Given:
    """Return `value` if it is of a `wanted` kind. `instead` is the mend for another kind."""
    if isinstance(value, Scheme):
        if wanted & (Kind.PACKETS if value.has_packets else Kind.FRAMES):
            return value
        given, mend = "a Scheme", "pass its .codebook"
        if Kind.FRAMES in wanted:
            given = "one with a preamble, whose packets have no slots in common"
            mend = "use radio_receiver or StreamReceiver, or a scheme of frames"
    elif isinstance(value, Codebook | Pilots):
        if Kind.PILOTS in wanted:
            return value
        given = "a Codebook, whose pilots carry no messages"
        mend = "use Scheme.preset, or for pilots a detector and activity_decision"
    else:
        makers = {Kind.MESSAGES: "Scheme.preset", Kind.PILOTS: "Codebook.generate"}
        given, instead = checks.shown(value), ""
        mend = "use " + " or ".join(maker for kind, maker in makers.items() if wanted & kind)
        if isinstance(value, np.ndarray | list):
            given = "an array"
            mend = "use Codebook.from_matrix" if Kind.PILOTS in wanted else mend
    scheme = "a Scheme" if Kind.PACKETS in wanted else "a Scheme of frames"
    names = {Kind.MESSAGES: scheme, Kind.PILOTS: "a Codebook"}
    needed = " or ".join(text for kind, text in names.items() if wanted & kind)
    raise ValueError(f"{name} must be {needed}, not {given}: {instead or mend}")


def resolve_scheme(scheme: Any, wanted: Kind = Kind.MESSAGES, instead: str = "") -> Any:
    """`check_kind`, where a preset's name or a scheme file may stand for a scheme."""
    is_name = isinstance(scheme, str | os.PathLike)
    return check_kind(Scheme.resolve(scheme) if is_name else scheme, wanted, instead=instead)


def scheme_or_pilots(given: Any) -> Scheme | Pilots:
    """`resolve_scheme` for any kind, with a codebook taken for its users' pilots."""
    resolved = resolve_scheme(given, Kind.ANY)
    return Pilots(resolved) if isinstance(resolved, Codebook) else resolved


def check_scheme(scheme: Scheme) -> Scheme:
    return check_kind(scheme, Kind.MESSAGES)


def check_codebook(book: Codebook) -> Codebook:
    return check_kind(book, Kind.PILOTS, "book")


def grc_dtype(value: object, wanted: str, instead: str = "") -> str:
    """`check_kind` for a block's definition, as the `dtype` of a hidden parameter.

    Of a failed assert, GRC shows only the expression. Of a dtype, it shows the error too, and it
    evaluates one before every run. The block's imports have not run by then.
    """
    try:
        check_kind(value, Kind[wanted], "the Scheme parameter", instead)
    except ValueError as error:
        raise ValueError(f"\n{error} (the URA Scheme block makes every kind)") from None
    return "raw"
