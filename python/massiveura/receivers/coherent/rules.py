"""The coherent receiver's thresholds, for both back ends.

Those of the search's width and its hypotheses are fitted with their formulas, and stay there.
"""

from __future__ import annotations

from typing import NamedTuple

from massiveura.air.pulse import PULSE_SPAN, ROLLOFF


class CoherentRules(NamedTuple):
    # whitening.py
    floor: float = 1e-6  # of the samples' power; derived: single precision cancels no deeper
    level_deviations: float = 4.0  # derived: a steady level passes for another once in 15,000 slots
    flicker_deviations: float = 3.5  # chosen: a false alarm costs one run of the list receiver
    passes: int = 4  # chosen: a burst 60 dB up is nulled by then
    settled_ratio: float = 1.2  # chosen: levels that move less change no decision
    shrink_from: float = 0.02  # antennas a symbol; derived: unshrunk whitening then costs 0.1 dB
    nearly_white: float = 0.9  # derived: a matrix that is shrunk so far changes next to nothing

    # search.py
    children_a_path: int = 16  # chosen: bounds the work; where a path has more, fewer are kept

    # fading.py. Chosen: 1 - a grows about fourfold a step, so the nearest costs little likelihood.
    memories: tuple[float, ...] = (1, 0.9999, 0.999, 0.996, 0.985, 0.95, 0.85, 0.6, 0)
    fading_nats: float = 2.0  # derived: the eight fading models share the prior of the steady one
    promising_deviations: float = 3.0  # derived: an echo below it would not earn its place anyway
    least_snr: float = 1e-3  # over the whole frame; chosen: it only keeps the variance positive

    # user_fit.py
    pulse_span: int = PULSE_SPAN
    rolloff: float = ROLLOFF  # echoes absorb another
    earliest_echo: int = 3  # symbols; chosen: the tails that fractional delays give an echo
    latest_echo: int = 6  # chosen: echoes up to about four symbols late, with those tails
    echo_nats: float = 8.0  # derived: noise passes it in under 1 % of the users, over nine shifts
    probe_again_ratio: float = 3.0  # of the SNR; chosen: looking for echoes takes most of a fit
    attempts: int = 3  # chosen: a new user half a symbol and half a cycle off settles in as many
    settled_nats: float = 2.0  # derived: twice what fitting two numbers gains from noise
    oversampling: int = 4  # derived: Newton's method converges from an eighth of a spectral lobe
    alias_from: float = 0.35  # cycles a slot; chosen: nearer zero, the alias is too weak to find
    fit_nats: float = 2.5  # derived: about the log of the number of distinguishable fits
    carrier_nats: float = 3.0  # derived likewise
    steady_cycles: float = 0.15  # a frame; derived: a smaller carrier offset costs under 0.3 dB

    # canceller.py
    symbols_a_user: int = 16  # derived: n fits side by side converge if (1 + sqrt(n / L))^2 < 2
    most_together: int = 8  # chosen
    least_free_share: float = 0.3  # chosen: with fewer dimensions left, nobody more is admitted

    # peeling.py
    most_crowd_share: float = 0.1  # chosen: a codebook with more columns in use decodes nothing
    worth_a_fit: float = -4.0  # the search's metric; chosen: the fit seldom adds more than this
    empty_width: int = 3000  # tuned on lone users at the limit of testbed, against the time
    empty_fleeting: float = 300.0  # that look's prior of fleeting users; tuned with it
    holding_nats: float = -3.0  # chosen: a doubtful user may convince once its neighbours are out
    lasting: float = 0.8  # the least memory; chosen: below it the list receiver does as well
    fading: float = 0.95  # a memory; chosen: from here down, the list receiver may find others
    stale_share: float = 0.01  # of the residual's power; derived: old fits then cost 0.04 dB
    settled_share: float = 0.05  # likewise; derived: 0.2 dB
    most_refits: int = 8  # chosen: a frame without noise reaches the whitening's floor by then
    sure_deviations: float = 5.0  # derived: noise shows a crowd once in millions of frames
    hidden_ratio: float = (
        2.0  # chosen: the first search finds some of a crowd so far over its limit
    )
    peer_ratio: float = 3.0  # chosen: users within this factor of SNR vouch for each other
    far_ratio: float = 30.0  # chosen: on 4 antennas, fades leave users without peers
    far_peer: float = 0.02  # what one within that ratio counts for; chosen
    dwarfing_ratio: float = 300.0  # chosen: cancelling a user with echoes leaves about -30 dB of it
    lone_users: float = (
        1e-3  # the prior of a message without a peer; chosen: the false rate on noise
    )


RULES = CoherentRules()
