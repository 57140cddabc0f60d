"""The packet receiver's sizes and thresholds, for both back ends. Delays are in samples.

The core is compiled with them, so a change needs `scripts/build`.
"""

from __future__ import annotations

from typing import NamedTuple

# layout.py
RATE = 2  # samples a symbol; derived: the least whole number that holds the pulse and any carrier
PIECE = 64  # derived: steps of this length follow a third of a cycle a packet to -40 dB
TAP_REACH = 2  # derived: the taps cover echoes of up to a symbol on either side
POLYNOMIALS = 5  # chosen: enough for Doppler of 0.3 cycles a packet, with phase wander
OPEN_TILES = 3  # derived: the most that leave a packet length of the promised four for the work

# whitening.py
LOADING = 8.0  # chosen: on 32 antennas, it leaves a quarter of the sampling error's cost
SYMBOLS_AN_ANTENNA = 2  # derived: with fewer, a sample covariance's inverse is off by 3 dB

# preamble_search.py
PEAK_CHANCE = 0.3  # that noise passes; chosen: a chirp at the threshold seldom fails it
PAIR_CHANCE = 2e-7  # likewise; tuned: on 8 and 32 antennas near the limit, against idle time
LOST_CHIRP = 0.25  # how far the bar for pairs follows what a rounded chirp loses; tuned likewise
APART_CHANCE = 0.04  # chosen, with the next two: they halve the false pairs among close packets
APART_SHARE = 0.1  # of `together`; chosen: a channel may change during the preamble
APART_PENALTY = 3.0
PAIRS_A_PEAK = 2  # chosen: on one antenna the best partner is often another packet's chirp
MOST_PAIRS = 128  # a tile and carrier; chosen: bounds the work in an overloaded band

# demodulation.py
CARRIER_STEPS = 4  # to a cycle over the known symbols; chosen: a cycle is their main lobe
BEAM_DOUBT = 0.3  # D over the preamble's mean R; derived: 1 / SNR of an antenna's h at the limit
BEAM_TRUST = 1.5  # a block may promise so much more than the preamble; chosen: past R's scatter
INDEX_STEP = 0.005  # of the index; derived: half a step costs a preamble 0.04 dB
INDEX_STEPS = 16  # on each side; tuned: past the grid, a chip decodes but passes for one of 0.5

# keying.py. The priors' deviations are chosen: a carrier found to a sixth of a cycle a packet,
# a drift of a cycle, common chips at common rates, and a BT from 0.3 to 1.
KEYING_DEVIATIONS = (0.5, 0.8, 0.01, 0.1)
BLURS = (0.02, 0.6)  # bits; chosen: from no filter to a BT of 0.22
KEYING_STEP = 13.0  # twice the nats that a step must gain; derived: noise does 1 time in 100
KEYING_STEPS = 4  # a fit; chosen: more did not reach a larger drift
EDGE_STRETCH = 16  # samples; chosen: a byte, over which a ramp's power is about constant
EDGE_STRETCHES = 6  # at each end; the air interface allows a chip 48 bits
EDGE_BAR = 2.0  # times the rest, and the packet; derived: noise passes it in 1 stretch of 100

# cancellation.py
FIT_BATCH = 8  # fits side by side; chosen: fewer idle the cores, more slow the convergence
TERM_CHANCE = 2e-3  # that noise passes for a term; derived: one packet in 20 keeps a false one
RIDGE = 1e-5  # of a term's energy; derived: above single precision's error
OTHER_PREAMBLE = 0.1  # of a packet's power; chosen: phase wander stays below it

# judgement.py
SCATTER_RANGE = 1.25  # of a slot's measured variance; derived: two deviations over 64 symbols
GHOST_NATS = 14.0  # the prior against a body; chosen: a million ghosts of preambles give one
TINY = 1e-9  # an SNR; chosen: it only keeps a slot without samples from dividing by zero
CHANGED_CHANNEL = 0.05  # the prior that a slot's gain is not its packet's mean; chosen
LEAST_GAIN = 0.6  # chosen: a wrong path meets a few true columns, like a low gain
UNSTEADY = 6.2  # times the noise; derived: what one antenna asks of a term, by TERM_CHANCE
CLOCK_DEVIATION = 30e-6  # derived: that of a clock error uniform within +-50 ppm
TIMING_ERROR = 0.01  # symbols; chosen: what the fit leaves, however strong a packet

# peeling.py. First, falls of the residual's level, in nepers of power, after which work is done
# again. Chosen, and checked on 150 packets at once for the errors and on 20 for the time.
SEARCH_AGAIN = 0.1
TRY_AGAIN = 0.08
FIT_AGAIN = 1.2  # tuned on crowds of 30 dB of spread, at 1 and 8 antennas
FIT_AGAIN_AT_EASE = 1.7  # while all decodes; derived: 20 such fits add under 0.25 dB of noise
CLEAR_PREAMBLE = 1.7  # times the search's bar, over the noise; tuned: weaker ones seldom decode
MOST_ROUNDS = 160  # a step; tuned: a crowd of 150 has needed 118. It bounds an overload
TRIES_A_ROUND = 48  # chosen: the weaker do better to wait. It bounds the packets that a step holds
CLEAR_SLOT = 18.0  # an SNR; chosen: 4 dB above the limit, where our packets need no wide search
# The harder efforts are paid for, so that signals which never decode soon get little of them.
# Chosen: near the limit a fifth or more of such tries succeed, and earn what the others cost.
CREDIT_A_STEP = 6.0
CREDIT_A_PACKET = 80.0
MOST_CREDIT = 400.0
HURRIED_TRIES = 8  # a round, if they are hard or no time is left; chosen: a few milliseconds
SAME_PEAK = 3.0  # derived: the main lobe of a chirp's correlation, and one for noise
GHOST_SHARE = 0.4  # of a candidate with the same peak; tuned: beside another seed, for no loss
SAME_CYCLES = 4.0  # a packet; chosen: far more Doppler than the fit can follow
SURE_ODDS = 25.0  # chosen: far past what a crowd's other packets make of a false one
LEAST_ODDS = 3.0  # a confidence of 0.95; tuned: on packets at the limit, and in overload


class SearchRules(NamedTuple):
    """How hard to try: the least S that is worth a search, and the path search's arguments.

    Each of `memories` is a hypothesis: the correlation of the channel from symbol to symbol. What
    is found is cancelled from `least_odds` on. Only the oldest `tiles` get this effort, and
    each try takes its `price` from the credit.
    """

    least_strength: float
    width: int
    margin: float
    uses_array: bool
    memories: tuple[float, ...]
    least_odds: float = 0.0
    tiles: int = 1
    price: float = 0.0


def efforts(least_strength: float, max_paths: int | None) -> list[SearchRules]:
    """The tries that a candidate gets, in order. `max_paths` is the hardest one's width.

    Tuned on packets at the limit of 1, 8 and 32 antennas, against the time at load 20. The odds
    give a doubtful packet a wider search. The last strength spares the widest one for most of the
    candidates that noise makes, and costs under 0.05 dB. In a newer tile it is cheaper to wait
    until the packets that overlap a candidate's end have been cancelled.
    """
    steady = 0.99997  # tuned on weak, steady packets
    fading = 0.9994  # derived: Clarke fading of 0.3 cycles over 2000 symbols, J0(0.6 pi) = 0.3
    strength, widest = least_strength, max_paths or 1024
    return [
        SearchRules(strength, min(6, widest), 8.0, False, (steady,), 3.0, 3),
        SearchRules(strength, min(64, widest), 11.0, True, (steady, fading), 2.0, 2, 1.0),
        SearchRules(strength + 3, widest, 14.0, True, (steady, fading), -3.0, 1, 10.0),
    ]
