"""The packet receiver's thresholds, for both back ends.

Energies are in units of the noise of one antenna, and delays in samples.
"""

from __future__ import annotations

from typing import NamedTuple

import scipy.special

from massiveura.receivers.coherent.rules import RULES as COHERENT


class PacketRules(NamedTuple):
    # Energies that noise passes with the chances in `for_antennas`.
    least_peak: float
    least_strength: float
    usual_apart: float
    least_term_energy: float

    # whitening.py
    loading: float = 8.0  # chosen: on 32 antennas, it leaves a quarter of the sampling error's cost
    symbols_an_antenna: int = 2  # derived: with fewer, a sample covariance's inverse is off by 3 dB

    # preamble_search.py
    apart_share: float = 0.1  # of `together`; chosen: a channel may change during the preamble
    apart_penalty: float = 3.0  # chosen, with it: they halve the false pairs among close packets
    pairs_a_peak: int = 2  # chosen: on one antenna the best partner is often another packet's chirp
    most_pairs: int = 128  # a tile and carrier; chosen: bounds the work in an overloaded band

    # demodulation.py
    carrier_steps: int = 4  # to a cycle over the known symbols; chosen: a cycle is their main lobe
    doubt: float = (
        0.3  # D over the preamble's mean R; derived: 1 / SNR of an antenna's h at the limit
    )
    children_a_path: int = COHERENT.children_a_path

    # cancellation.py
    batch: int = 8  # fits side by side; chosen: fewer idle the cores, more slow the convergence
    ridge: float = 1e-5  # of a term's energy; derived: above single precision's error
    other_preamble: float = 0.1  # of a packet's power; chosen: phase wander stays below it

    # judgement.py
    places_a_symbol: float = 0.5  # starts and carriers; derived: carriers within +-1/4
    changed_channel: float = 0.05  # the prior that a slot's gain is not its packet's mean; chosen
    least_gain: float = 0.6  # chosen: a wrong path meets a few true columns, like a low gain
    clock_deviation: float = 30e-6  # derived: that of a clock error uniform within +-50 ppm
    timing_error: float = 0.01  # symbols; chosen: what the fit leaves, however strong a packet

    # peeling.py. First, falls of the residual's level, in nepers of power, after which work is done
    # again. Chosen, and checked on 150 packets at once for the errors and on 20 for the time.
    search_again: float = 0.1
    try_again: float = 0.08
    fit_soonest: float = 0.6
    fit_latest: float = 1.8
    fit_error: float = 0.06  # of the noise, that old fits may add between those; chosen: 0.25 dB
    most_rounds: int = 160  # a step; tuned: a crowd of 150 has needed 118. It bounds an overload
    tries_a_round: int = 48  # chosen: in a crowd the weaker candidates do better to wait a round
    same_peak: float = 3.0  # derived: the main lobe of a chirp's correlation, and one for noise
    side_lobes: float = 5.0  # derived: they reach past the first side lobe
    fitted_echo: float = 3.0  # derived: the farthest tap and one more
    latest_echo: float = 32.0  # chosen: 38 km of detour at 125,000 symbols a second
    echo_cycles: float = 4.0  # a packet; chosen: far more Doppler than the fit can follow
    least_odds: float = 3.0  # a confidence of 0.95; tuned: on packets at the limit, and in overload

    @classmethod
    def for_antennas(cls, antennas: int) -> PacketRules:
        chances = [
            0.3,  # chosen: a chirp at the threshold seldom fails it
            2e-7,  # tuned: on 8 and 32 antennas near the limit, against idle time
            0.04,  # chosen with `apart_penalty`
            2e-3,  # derived: one packet in 20 keeps a false term
        ]
        return cls(*scipy.special.gammainccinv(antennas, chances).tolist())


class SearchRules(NamedTuple):
    """How hard to try: the least S that is worth a search, and the path search's arguments.

    Each of `memories` is a hypothesis: the correlation of the channel from symbol to symbol. What
    is found is cancelled from `least_odds` on. Only the oldest `tiles` get this effort.
    """

    least_strength: float
    width: int
    margin: float
    uses_array: bool
    memories: tuple[float, ...]
    least_odds: float = 0.0
    tiles: int = 1


def efforts(rules: PacketRules, max_paths: int | None) -> list[SearchRules]:
    """The tries that a candidate gets, in order. `max_paths` is the hardest one's width.

    Tuned on packets at the limit of 1, 8 and 32 antennas, against the time at load 20. The odds
    give a doubtful packet a wider search. The last strength spares the widest one for most of the
    candidates that noise makes, and costs under 0.05 dB. In a newer tile it is cheaper to wait
    until the packets that overlap a candidate's end have been cancelled.
    """
    steady = 0.99997  # tuned on weak, steady packets
    fading = 0.9994  # derived: Clarke fading of 0.3 cycles over 2000 symbols, J0(0.6 pi) = 0.3
    strength, widest = rules.least_strength, max_paths or 1024
    return [
        SearchRules(strength, min(6, widest), 8.0, False, (steady,), 3.0, 3),
        SearchRules(strength, min(64, widest), 11.0, True, (steady, fading), 2.0, 2),
        SearchRules(strength + 3, widest, 14.0, True, (steady, fading), -3.0, 1),
    ]
