"""What a planner is asked for, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from massiveura import checks
from massiveura.air.modems import Modem


class Infeasible(ValueError):
    """No scheme meets the request. `limit` names the one that it breaks."""

    def __init__(self, limit: str, reason: str) -> None:
        super().__init__(f"the request breaks the {limit} limit: {reason}")
        self.limit = limit


@dataclass(frozen=True)
class Request:
    """The arguments of `plan`, checked. `memory` is the fading's correlation from slot to slot."""

    payload_bits: int
    users: int
    antennas: int
    slot_length: int | None
    ebn0_db: float
    target: float
    max_slots: int
    max_paths: int | None
    max_memory: int
    codebook: str
    memory: float
    packets: bool
    modem: Modem


class Design(NamedTuple):
    """The sizes of a scheme, and the planner's forecast for it: see `Plan`."""

    slot_length: int
    section_bits: int
    parity_bits: tuple[int, ...]
    peak_paths: float
    false_messages: float
    memory_bytes: int
    preamble_length: int = 0
    margin_db: float | None = None


def checked_target(target: float) -> float:
    if not 0 < checks.finite("target", target) < 1:
        raise ValueError(f"target must lie between 0 and 1, such as 0.05, not {target:g}")
    return target


def memory_obstacle(least: int, allowed: int) -> Infeasible:
    return Infeasible(
        "memory",
        f"the smallest scheme that serves needs {least / 2**20:.1f} MiB, over the "
        f"{allowed / 2**20:.1f} MiB allowed",
    )
