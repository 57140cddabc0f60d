"""Choosing a scheme for a request, and trying it out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from massiveura import backend as backends
from massiveura import checks, metrics
from massiveura.air.codebook import KINDS
from massiveura.air.modems import modem_of
from massiveura.air.scheme import Scheme
from massiveura.channel.emulator import check_fading
from massiveura.packet_count import refuse_frame_receiver
from massiveura.planning import lasting, outer_code, redrawn
from massiveura.planning.request import Design, Infeasible, Request, checked_target
from massiveura.receivers.covariance.frame import STITCHERS
from massiveura.receivers.settings import DEFAULT_RECEIVER
from massiveura.receivers.table import receiver_names
from massiveura.studies.experiments.base import Context
from massiveura.studies.experiments.error_rate import ErrorRate
from massiveura.studies.experiments.messages import Messages
from massiveura.studies.experiments.packets import Packets
from massiveura.studies.experiments.propagation import MAX_USERS

_LASTING_MEMORY = (
    0.95  # derived: the fading then outlasts the first ten slots, where paths are lost
)
_AMPLE_ENERGY_DB = 20.0  # chosen: noise then limits no scheme that was near its target
# Chosen: a quick look, with some 50 errors at the default target.
_SIMULATED_MESSAGES = 1000
_SIMULATED_FRAMES = (4, 30)


@dataclass(frozen=True)
class Plan:
    """A proposed scheme, and what to expect of it at the requested load."""

    scheme: Scheme
    rate: float  # payload bits a symbol, for one user
    spectral_efficiency: float  # the same for all users together
    outer_rate: float  # payload bits a section bit
    entropy_bound: float  # the paper's limit on the outer rate
    peak_paths: float  # the most that the search is expected to hold
    false_messages: float  # a frame; NaN for a lasting channel, whose receivers set their own bar
    memory_bytes: int  # an estimate for decoding a frame on one thread, beside Python
    frames: int
    pe: metrics.Interval | None  # the simulated message error rate, or None if `frames` is 0
    shortfall: str | None  # what limits the system, if `pe` misses the target
    margin_db: float | None = None  # for a channel that lasts, the model's SINR to spare


def plan(
    payload_bits: int,
    users: int,
    antennas: int,
    slot_length: int | None = None,
    *,
    ebn0_db: float = 0.0,
    fading: str | float | Sequence[str | float] | None = None,
    packets: bool = False,
    modulation: str = "linear",
    crystal_ppm: float | None = None,
    symbol_rate: float | None = None,
    carrier_frequency: float | None = None,
    target: float = 0.05,
    max_slots: int = checks.MAX_SLOTS,
    max_paths: int | None = None,
    max_memory: int | None = None,
    codebook: str | None = None,
    frames: int | None = None,
    receiver: str = DEFAULT_RECEIVER,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
) -> Plan:
    """Propose a scheme, and simulate `frames` frames of it (by default about 1000 messages).

    `target` is the Pe to meet at `ebn0_db`, and `max_memory` is in bytes. `fading` is as for
    `Channel`, by default "slot". With `packets`, the scheme gets a preamble, `users` is the mean
    number of packets on the air, and `crystal_ppm`, `symbol_rate` and `carrier_frequency` are as
    for `PacketChannel`. The `modulation` "gmsk" makes packets that fit an FSK chip. `slot_length`
    is 100 under slot fading unless given, and otherwise chosen too. Raises `Infeasible` if no
    scheme can keep the limits.
    """
    if max_memory is None:
        max_memory = checks.memory_bytes() // 2
    if slot_length is not None:
        slot_length = checks.integer("slot_length", slot_length, 2, checks.MAX_SLOT_LENGTH)
    checks.within("ebn0_db", ebn0_db, -100, 100)
    receiver = checks.choice("receiver", receiver, receiver_names())
    modem = modem_of(modulation)
    packets = bool(packets) or modem.is_keyed
    clocks = {
        "crystal_ppm": crystal_ppm,
        "symbol_rate": symbol_rate,
        "carrier_frequency": carrier_frequency,
    }
    setting = _setting(fading, packets, clocks, receiver)
    request = Request(
        payload_bits=checks.integer("payload_bits", payload_bits, 1, checks.MAX_PAYLOAD_BITS),
        users=checks.integer("users", users, 1, MAX_USERS),
        antennas=checks.antennas(antennas),
        slot_length=slot_length,
        ebn0_db=ebn0_db,
        target=checked_target(target),
        max_slots=checks.integer("max_slots", max_slots, 1, checks.MAX_SLOTS),
        max_paths=None if max_paths is None else checks.integer("max_paths", max_paths, 1),
        max_memory=checks.integer("max_memory", max_memory, 1),
        codebook=modem.codebook if codebook is None else checks.choice("codebook", codebook, KINDS),
        memory=1.0 if packets else _usable_memory(setting["fading"], receiver),
        packets=packets,
        modem=modem,
    )
    design = _design(request)
    sizes = design.slot_length, design.section_bits, design.parity_bits
    scheme = Scheme(
        *sizes, codebook, seed, preamble_length=design.preamble_length, modulation=modulation
    )
    efficiency = users * payload_bits / scheme.frame_length
    _check_capacity(efficiency, users * scheme.snr(ebn0_db), min(users, antennas), antennas)

    if frames is None:
        fewest, most = _SIMULATED_FRAMES
        frames = min(max(_SIMULATED_MESSAGES // users, fewest), most)
    pe = shortfall = None
    if checks.integer("frames", frames, 0, 10**6):
        setting |= {"scheme": scheme, "antennas": antennas}
        context = Context(seed, backends.resolve(backend))
        if packets:  # one unbroken stream
            trial: ErrorRate = Packets(setting | {"load": users, "lengths": frames}, context)
        else:
            trial = Messages(setting | {"users": users}, context)
        runs, workers = 1 if packets else frames, backends.thread_count(threads)
        pe, shortfall = _simulate(trial, ebn0_db, target, runs, workers)

    return Plan(
        scheme=scheme,
        rate=payload_bits / scheme.frame_length,
        spectral_efficiency=efficiency,
        outer_rate=payload_bits / (scheme.slots * scheme.section_bits),
        entropy_bound=outer_code.entropy_bound(scheme.section_bits, users),
        peak_paths=design.peak_paths,
        false_messages=design.false_messages,
        memory_bytes=design.memory_bytes,
        frames=frames,
        pe=pe,
        shortfall=shortfall,
        margin_db=design.margin_db,
    )


def _setting(
    fading: Any, packets: bool, clocks: dict[str, float | None], receiver: str
) -> dict[str, Any]:
    """The parameters of the study that tries the scheme out."""
    given = {name: value for name, value in clocks.items() if value is not None}
    if not packets:
        for name in given:
            raise ValueError(f"`{name}` is for devices with their own clocks: ask for packets")
        return {
            "fading": check_fading("fading", "slot" if fading is None else fading),
            "receiver": receiver,
        }
    if fading is not None:
        raise ValueError("a packet's fading lasts for the packet: leave out fading")
    refuse_frame_receiver(receiver)
    return given


def _usable_memory(fading: str | float | list[float], receiver: str) -> float:
    """The least correlation from slot to slot, if the receiver can use any."""
    if fading == "slot" or receiver in STITCHERS:
        return 0.0
    return 1.0 if fading == "frame" else float(np.min(fading))


def _design(request: Request) -> Design:
    if 2**request.payload_bits < redrawn.PATHS_A_COLUMN * request.users:
        raise Infeasible(
            "payload size",
            f"{request.users} users crowd {2**request.payload_bits} possible payloads: add bits",
        )
    is_lasting = request.packets or request.memory >= _LASTING_MEMORY
    return (lasting if is_lasting else redrawn).design(request)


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
    trial: ErrorRate, ebn0_db: float, target: float, runs: int, threads: int
) -> tuple[metrics.Interval, str | None]:
    """Pe, and if it misses the target, whether energy or the array is short."""

    def error_rate(level: float) -> metrics.Interval:
        records = backends.parallel_map(trial.at(level).trial, range(runs), threads)
        (row,) = trial.summarise(records)
        return metrics.Interval(row["pe"], row["pe_low"], row["pe_high"])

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
