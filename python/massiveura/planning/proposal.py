"""Choosing a scheme for a request, and trying it out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import massiveura as mu
from massiveura import backend as backends
from massiveura import checks, metrics
from massiveura.air.codebook import KINDS
from massiveura.planning import outer_code
from massiveura.studies.experiments.base import Context
from massiveura.studies.experiments.messages import Messages
from massiveura.studies.experiments.propagation import MAX_USERS

_EASY_SECTION_BITS = 16  # past this, decoding time grows in step with the columns
_PATHS_A_COLUMN = 4  # the paper's three schemes hold about this many paths a listed column
_FALSE_SHARE_OF_TARGET = 0.1
_SEARCH_BYTES = 6 << 20
_CODEBOOK_BLOCK_BYTES = 16 << 20
_AMPLE_ENERGY_DB = 20.0
_SIMULATED_MESSAGES = 1000
_SIMULATED_FRAMES = (4, 30)


class Infeasible(ValueError):
    """No scheme meets the request. `limit` names the one that it breaks."""

    def __init__(self, limit: str, reason: str) -> None:
        super().__init__(f"the request breaks the {limit} limit: {reason}")
        self.limit = limit


@dataclass(frozen=True)
class Plan:
    """A proposed scheme, and what to expect of it at the requested load.

    Attributes:
        rate: Payload bits a symbol, for one user.
        spectral_efficiency: The same for all users together.
        outer_rate: Payload bits a section bit.
        entropy_bound: The paper's limit on the outer rate.
        peak_paths: The most paths that the stitcher is expected to hold.
        false_messages: Those expected in a frame.
        memory_bytes: An estimate of what decoding a frame on one thread takes, beside Python.
        pe: The simulated message error rate, or None if `frames` is 0.
        shortfall: What limits the system, if `pe` misses the target.
    """

    scheme: mu.Scheme
    rate: float
    spectral_efficiency: float
    outer_rate: float
    entropy_bound: float
    peak_paths: float
    false_messages: float
    memory_bytes: int
    frames: int
    pe: metrics.Interval | None
    shortfall: str | None


def plan(
    payload_bits: int,
    users: int,
    antennas: int,
    slot_length: int,
    *,
    ebn0_db: float = 0.0,
    target: float = 0.05,
    max_slots: int = checks.MAX_SLOTS,
    max_paths: int | None = None,
    max_memory: int | None = None,
    codebook: str = "dft",
    frames: int | None = None,
    receiver: str = "list",
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
) -> Plan:
    """Propose a scheme, and simulate `frames` frames of it (by default about 1000 messages).

    `target` is the Pe to meet at `ebn0_db`, and `max_memory` is in bytes. Raises `Infeasible`
    if no scheme can keep the limits.
    """
    if not 0 < checks.finite("target", target) < 1:
        raise ValueError(f"target must lie between 0 and 1, such as 0.05, not {target:g}")
    if max_memory is None:
        max_memory = checks.memory_bytes() // 2
    request = _Request(
        payload_bits=checks.integer("payload_bits", payload_bits, 1, checks.MAX_PAYLOAD_BITS),
        users=checks.integer("users", users, 1, MAX_USERS),
        antennas=checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS),
        slot_length=checks.integer("slot_length", slot_length, 2, checks.MAX_SLOT_LENGTH),
        target=target,
        max_slots=checks.integer("max_slots", max_slots, 1, checks.MAX_SLOTS),
        max_paths=None if max_paths is None else checks.integer("max_paths", max_paths, 1),
        max_memory=checks.integer("max_memory", max_memory, 1),
        codebook=checks.choice("codebook", codebook, KINDS),
    )
    section_bits, profile = request.choose()
    scheme = mu.Scheme(slot_length, section_bits, profile, codebook, seed)
    efficiency = users * payload_bits / scheme.frame_length
    _check_capacity(efficiency, users * scheme.snr(ebn0_db), min(users, antennas), antennas)

    if frames is None:
        fewest, most = _SIMULATED_FRAMES
        frames = min(max(_SIMULATED_MESSAGES // users, fewest), most)
    pe = shortfall = None
    if checks.integer("frames", frames, 0, 10**6):
        settings = {"scheme": scheme, "users": users, "antennas": antennas, "receiver": receiver}
        trial = Messages(settings, Context(seed, backends.resolve(backend)))
        pe, shortfall = _simulate(trial, ebn0_db, target, frames, backends.thread_count(threads))

    false_columns = request.false_columns(section_bits)
    paths = outer_code.expected_paths(section_bits, profile, users, false_columns)
    return Plan(
        scheme=scheme,
        rate=payload_bits / scheme.frame_length,
        spectral_efficiency=efficiency,
        outer_rate=payload_bits / (scheme.slots * section_bits),
        entropy_bound=outer_code.entropy_bound(section_bits, users),
        peak_paths=max(map(sum, paths)),
        false_messages=paths[-1].false,
        memory_bytes=request.memory(section_bits, scheme.slots),
        frames=frames,
        pe=pe,
        shortfall=shortfall,
    )


@dataclass(frozen=True)
class _Request:
    payload_bits: int
    users: int
    antennas: int
    slot_length: int
    target: float
    max_slots: int
    max_paths: int | None
    max_memory: int
    codebook: str

    def false_columns(self, section_bits: int) -> float:
        """How many columns a slot is assumed to list beside the sent ones.

        Half as many as there are users, or, at light load, as the noise has dimensions.
        """
        return max(self.users, min(self.slot_length, 2**section_bits / 16)) / 2

    def path_limit(self, section_bits: int) -> float:
        return self.max_paths or _PATHS_A_COLUMN * (self.users + self.false_columns(section_bits))

    def choose(self) -> tuple[int, tuple[int, ...]]:
        """The section size and the parity profile.

        Larger sections shorten the frame. Up to L^2 columns they cost the detector little, so
        that size is tried first, then larger ones, and smaller ones if memory is short.
        """
        self._check_load()
        largest = min(self.payload_bits, checks.MAX_SECTION_BITS)
        first = min(int(2 * math.log2(self.slot_length)), _EASY_SECTION_BITS, largest)
        profiles = {}
        for bits in (*range(first, largest + 1), *range(first - 1, 0, -1)):
            if profile := self._profile(bits):
                profiles[bits] = len(profile)
                short = len(profile) <= self.max_slots
                if short and self.memory(bits, len(profile)) <= self.max_memory:
                    return bits, profile
        raise self._obstacle(profiles, largest)

    def memory(self, section_bits: int, slots: int) -> int:
        """Bytes: the samples, each slot's matrices and vectors, one solver, and the paths."""
        size, length = 1 << section_bits, self.slot_length
        codebook = 0 if self.codebook == "dft" else 16 * length * size + _CODEBOOK_BLOCK_BYTES
        a_slot = 8 * length * self.antennas + 24 * length**2 + 28 * size
        solver = 128 * size + 160 * length**2
        return codebook + slots * a_slot + solver + _SEARCH_BYTES

    def _profile(self, section_bits: int) -> tuple[int, ...] | None:
        max_false = _FALSE_SHARE_OF_TARGET * self.target * self.users
        return outer_code.shortest_profile(
            self.payload_bits,
            section_bits,
            self.users,
            self.false_columns(section_bits),
            self.path_limit(section_bits),
            max_false,
        )

    def _check_load(self) -> None:
        if 2**self.payload_bits < _PATHS_A_COLUMN * self.users:
            raise Infeasible(
                "payload size",
                f"{self.users} users crowd a payload's {2**self.payload_bits} values: lengthen it",
            )
        separable = max(self.slot_length - 1, max(self.slot_length - 4, 0) ** 2 // 2)
        if self.users > separable:
            needed = min(self.users + 1, math.ceil(4 + math.sqrt(2 * self.users)))
            raise Infeasible(
                "slot length",
                f"{self.slot_length} symbols separate about {separable} users, (L - 4)^2 / 2, with "
                f"any number of antennas; {self.users} users need a slot of at least {needed}",
            )

    def _obstacle(self, slots: dict[int, int], largest: int) -> Infeasible:
        """Why no section size served. `slots` has the frame that each one would need."""
        if short := [bits for bits in slots if slots[bits] <= self.max_slots]:
            least = min(self.memory(bits, slots[bits]) for bits in short)
            return Infeasible(
                "memory",
                f"the smallest scheme that serves needs {least / 2**20:.1f} MiB, over the "
                f"{self.max_memory / 2**20:.1f} MiB allowed",
            )
        # The list is unordered, so it holds log2(users!) bits fewer than the paper counts.
        content = self.users * self.payload_bits - math.lgamma(self.users + 1) / math.log(2)
        a_slot = self.users * largest * outer_code.entropy_bound(largest, self.users)
        if content > self.max_slots * a_slot:
            return Infeasible(
                "entropy",
                f"even with {largest}-bit sections, no outer code fits {self.users} payloads into "
                f"{self.max_slots} slots; the bound is {math.ceil(content / a_slot)} slots",
            )
        if slots:
            return Infeasible(
                "frame length",
                f"the tree code needs {min(slots.values())} slots to hold down the paths and the "
                f"false messages, and {self.max_slots} are allowed: raise max_slots or max_paths",
            )
        return Infeasible(
            "path",
            f"no parity profile of up to {checks.MAX_SLOTS} slots stays within "
            f"{self.path_limit(largest):.0f} paths: raise max_paths, or shorten the payload",
        )


def _check_capacity(efficiency: float, total_snr: float, streams: int, antennas: int) -> None:
    """Even a receiver that knows the channel cannot pass this sum rate."""
    capacity = streams * math.log2(1 + total_snr * antennas / streams)
    if efficiency > capacity:
        raise Infeasible(
            "capacity",
            f"the users send {efficiency:.3g} bits a symbol, and {antennas} antennas carry at most "
            f"{capacity:.3g} at this Eb/N0: add antennas or raise ebn0_db",
        )


def _simulate(
    trial: Messages, ebn0_db: float, target: float, frames: int, threads: int
) -> tuple[metrics.Interval, str | None]:
    """Pe, and if it misses the target, whether energy or the array is short."""

    def error_rate(level: float) -> metrics.Interval:
        records = backends.parallel_map(trial.at(level).trial, range(frames), threads)
        return metrics.message_error_rate(trial.frames(records))

    pe = error_rate(ebn0_db)
    if pe.value <= target:
        return pe, None
    ample_db = ebn0_db + _AMPLE_ENERGY_DB
    ample = error_rate(ample_db).value
    if ample <= target:
        cause = f"energy is the limit: at {ample_db:g} dB it is {ample:.3f}, so raise Eb/N0"
    else:
        cause = (
            f"the array is the limit: at {ample_db:g} dB it is still {ample:.3f}, "
            "so add antennas or lengthen the slot"
        )
    return pe, f"Pe {pe.value:.3f} misses the target {target:g}, and {cause}"
