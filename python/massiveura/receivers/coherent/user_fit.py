"""One user's carrier, delay, echoes and channel, fitted to what the others leave of a frame.

A user who sent the symbols x arrives at symbol t of slot s as

    sum over rays k of  u(t - k) h_k[s],        u(t) = (p_d * x)(t) exp(2 pi j f (t - T / 2) / L)

where p_d is the default pulse d symbols late, and f the `turn` in cycles a slot. Ray 0 is the
direct one. The others are echoes on the grid of the symbols, and also absorb another roll-off. Each
h_k[s] has one entry an antenna, and follows the model of `fading.py` with a memory of its own.

The other users' fits have used up all but a share k of the frame's dimensions, `free_share`. So
the residual shows only k of this user's signal, in k of the noise variance. Putting back k of its
own fit gives outputs that do not depend on that fit: by those it is judged, so that a false path
cannot confirm itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp

from massiveura.air.pulse import PULSE_SPAN, raised_cosine
from massiveura.air.scheme import Scheme
from massiveura.receivers.coherent import fading, rules

_ECHO_SHIFTS = [shift for shift in range(-rules.EARLIEST_RAY, rules.LATEST_RAY + 1) if shift]


@dataclass(frozen=True)
class FittedUser:
    """`rays` maps each shift to its (slots, antennas) channel; it is empty before the first fit.

    `snr` is that of a slot at one antenna. `evidence` is the path's log likelihood ratio, less its
    bits. `tail_odds` are the log odds against the true message having another tail. `dimensions`
    counts those that the fit uses up, and `uncertainty` is the channel's posterior variance.
    `shape_error` is about the share of its energy that the errors of turn and delay leave.
    """

    columns: np.ndarray
    turn: float = 0.0
    delay: float = 0.0
    rays: dict[int, np.ndarray] = field(default_factory=dict)
    memory: float = 1.0
    snr: float = 0.0
    evidence: float = 0.0
    tail_odds: float = 0.0
    dimensions: float = 0.0
    uncertainty: float = 0.0
    probed_snr: float = 0.0  # at the last look for echoes
    shape_error: float = 0.0


@dataclass(frozen=True)
class FitContext:
    """`residual` is (slots, slot length, antennas), and `weights` 1 / each slot's noise."""

    scheme: Scheme
    residual: np.ndarray
    weights: np.ndarray
    crowd_share: float
    free_share: float
    finds_echoes: bool


def fit(context: FitContext, user: FittedUser) -> FittedUser:
    """One step toward the best fit, or several for a new user, who is still in the residual.

    A steady user without echoes keeps its turn and delay while their errors hide in the noise.
    """
    if user.rays:
        finds_echoes = context.finds_echoes and user.snr > rules.PROBE_AGAIN_RATIO * user.probed_snr
        is_plain = not finds_echoes and len(user.rays) == 1 and user.memory == 1
        bearable = rules.SETTLED_NATS + rules.SHAPE_SHARE * context.residual.shape[2]
        keeps_shape = is_plain and user.shape_error * _energy(context, user.rays[0]) < bearable
        probed = replace(user, probed_snr=user.snr) if finds_echoes else user
        return _step(context, probed, False, keeps_shape, finds_echoes)[0]
    for attempt in range(rules.FIT_ATTEMPTS):
        user, gain = _step(context, replace(user, rays={}), not attempt, False, False)
        if gain < max(rules.SETTLED_NATS, rules.SETTLED_EVIDENCE * user.evidence):
            break
    return user


def signal(scheme: Scheme, user: FittedUser) -> np.ndarray:
    """The user as fitted, as (slots, slot length, antennas)."""
    direct = _waveform(scheme, user, _pulse(user.delay))
    echoes = np.stack([_shifted(direct, shift) for shift in user.rays], axis=2)
    return echoes @ np.stack(list(user.rays.values()), axis=1).astype(np.complex64)


def waveform(scheme: Scheme, columns: np.ndarray, turn: float, delay: float) -> np.ndarray:
    """u(t) of a user, as (slots, slot length)."""
    return _waveform(scheme, FittedUser(columns, turn), _pulse(delay))


def _energy(context: FitContext, channel: np.ndarray) -> float:
    """That of a ray, over the frame and the antennas, in units of the noise."""
    by_slot = context.weights * context.scheme.slot_powers * context.scheme.slot_length
    return float(fading.row_energies(channel) @ by_slot)


def _pulse(delay: float) -> np.ndarray:
    return raised_cosine(np.arange(-PULSE_SPAN, PULSE_SPAN + 1) - delay)


def _waveform(scheme: Scheme, user: FittedUser, pulse: np.ndarray) -> np.ndarray:
    sent = scheme.codebook.columns(user.columns) * np.sqrt(scheme.slot_powers)
    shaped = np.convolve(sent.T.ravel(), pulse)[PULSE_SPAN:-PULSE_SPAN]
    time = (np.arange(len(shaped)) - (len(shaped) - 1) / 2) / scheme.slot_length
    turned = shaped * np.exp(2j * np.pi * user.turn * time)
    return turned.reshape(scheme.slots, -1).astype(np.complex64)


def _shifted(waveform: np.ndarray, shift: int) -> np.ndarray:
    padded = np.pad(waveform.ravel(), PULSE_SPAN)
    return padded[PULSE_SPAN - shift :][: waveform.size].reshape(waveform.shape)


def _step(
    context: FitContext, user: FittedUser, is_first: bool, keeps_shape: bool, finds_echoes: bool
) -> tuple[FittedUser, float]:
    """Return the better fit, and about the log likelihood that its new carrier and delay gain."""
    scheme, share = context.scheme, context.free_share
    direct = _waveform(scheme, user, _pulse(user.delay))
    slope = _waveform(scheme, user, (_pulse(user.delay + 1e-4) - _pulse(user.delay)) / 1e-4)
    ramp = direct * _centred(scheme.slot_length).astype(np.float32) / scheme.slot_length
    shifts = [0, *(shift for shift in _ECHO_SHIFTS if finds_echoes or shift in user.rays)]
    taps = np.stack([ramp, slope, *(_shifted(direct, shift) for shift in shifts)], axis=1)
    by_ramp, by_slope, *by_ray = (taps.conj() @ context.residual).transpose(1, 0, 2).astype(complex)
    energies = fading.row_energies(direct).astype(float) + 1e-20
    gains = np.sqrt(energies * context.weights)
    norms = (gains / energies)[:, None]

    def outputs(ray: int, held_share: float, turn: float) -> np.ndarray:
        held = held_share * gains[:, None] * user.rays.get(shifts[ray], 0)
        return (by_ray[ray] * norms + held) * _rotation(-turn, len(gains))

    def judged(turn: float) -> tuple[fading.FadingModel, FittedUser]:
        heard = outputs(0, share, turn)
        model = fading.select(heard, gains)
        return model, _judge(context, replace(user, turn=user.turn + turn), model, heard, gains)

    within = _slope_within_slots(outputs(0, share, 0), by_ramp * norms, gains)
    turn = 0 if keeps_shape else _periodogram_peak(outputs(0, share, 0) * gains[:, None], is_first)
    if abs(turn) > rules.ALIAS_FROM:
        turn += round(within - turn)
    model, better = judged(turn)
    # Fading blurs the turn from slot to slot: take the estimate of the lower variance.
    if not keeps_shape and better.snr * (1 - model.memory**2) > 12 * model.memory**2:
        turn = within
        model, better = judged(turn)

    rays, dimensions, uncertainty = {}, 0.0, 0.0
    for ray, shift in enumerate(shifts):
        if ray:
            if not fading.is_promising(echo := outputs(ray, share, turn), gains):
                continue
            model = fading.select(echo, gains)
            if not model.by_slot.sum() > rules.ECHO_NATS:
                continue
        heard = outputs(ray, 1, turn)
        rays[shift], variances = fading.smooth(heard, gains, model.variance / share, model.memory)
        dimensions += float(gains**2 @ variances)
        uncertainty = uncertainty if ray else float(variances.mean()) / share
    better = replace(better, rays=rays, dimensions=dimensions, uncertainty=uncertainty)
    if keeps_shape:
        return better, 0.0

    # One Gauss-Newton step of the delay, on the residual that the new channel would leave.
    channel = rays[0] * _rotation(turn, len(gains))
    overlap = np.sum(slope.conj() * direct, axis=1, keepdims=True)
    left = by_slope + overlap * (user.rays.get(0, 0) - channel)
    pull = context.weights @ np.sum(channel.conj() * left, axis=1).real
    stiffness = 1 + context.weights @ (fading.row_energies(channel) * fading.row_energies(slope))
    step = float(np.clip(pull / stiffness, -0.5, 0.5))
    delay = float(np.clip(user.delay + step, -1, 1))
    # Either error e costs about (pi e)^2 / 3 of the energy, and noise leaves half a nat of each.
    gain = math.pi**2 / 3 * (step**2 + turn**2) * better.snr * channel.size
    error = (1 + rules.LEFT_BY_A_STEP * gain) / (1 + _energy(context, channel))
    return replace(better, delay=delay, shape_error=error), gain


def _centred(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def _rotation(turn: float, slots: int) -> np.ndarray:
    return np.exp(2j * np.pi * turn * _centred(slots))[:, None]


def _periodogram_peak(weighted: np.ndarray, anywhere: bool) -> float:
    """The turn f that maximises |sum over s of weighted[s] exp(-2 pi j f s)|^2."""
    slots, turn = len(weighted), 0.0
    bins = rules.OVERSAMPLING * slots
    if anywhere:
        peak = int(fading.row_energies(np.fft.fft(weighted, bins, axis=0)).argmax())
        turn = (peak - bins if 2 * peak > bins else peak) / bins
    sums = _centred(slots) ** np.arange(3)[:, None] @ (weighted * _rotation(-turn, slots))
    slope = np.vdot(sums[0], sums[1]).imag
    curvature = (np.vdot(sums[0], sums[2]) - np.vdot(sums[1], sums[1])).real
    if curvature > 0:
        turn += float(np.clip(slope / curvature / (2 * np.pi), -1 / bins, 1 / bins))
    return turn


def _slope_within_slots(outputs: np.ndarray, by_ramp: np.ndarray, gains: np.ndarray) -> float:
    """A turn f makes the correlation with a unit ramp 2 pi j f / 12 times the output."""
    energy = np.sum(fading.row_energies(outputs)[gains > 0] - outputs.shape[1])
    turn = 12 * np.vdot(outputs, by_ramp).imag / (2 * np.pi * max(energy, 1))
    return float(np.clip(turn, -0.5, 0.5))


def _judge(
    context: FitContext,
    user: FittedUser,
    model: fading.FadingModel,
    outputs: np.ndarray,
    gains: np.ndarray,
) -> FittedUser:
    """Weigh the whole path, and each of its tails given its head, against their bits."""
    fresh, crowd = context.scheme.tree_code.fresh_bits, context.crowd_share
    total = 1 + gains**2 * model.variance
    loudness = fading.row_energies(outputs) * (1 - 1 / total) - outputs.shape[1] * np.log(total)
    terms = model.by_slot - fresh * math.log(2)
    terms[1:] -= np.logaddexp(math.log1p(-crowd), loudness[1:] + math.log(crowd))
    tails = np.cumsum(terms[::-1])[::-1]
    rivals = -tails[1:][fresh[1:] > 0]
    has_carrier = abs(user.turn) * len(gains) > rules.STEADY_CYCLES
    return replace(
        user,
        memory=model.memory,
        snr=model.variance * float(np.mean(gains**2)),
        evidence=float(tails[0]) - rules.FIT_NATS - rules.CARRIER_NATS * has_carrier,
        tail_odds=-float(logsumexp(rivals)) if len(rivals) else math.inf,
    )
