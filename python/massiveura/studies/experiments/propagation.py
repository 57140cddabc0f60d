"""Who sends, and through which channel: the parameters that all experiments share."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.channel import (
    Channel,
    Constant,
    GainModel,
    PacketChannel,
    PathLoss,
    SiteMap,
    Traffic,
    UniformDb,
)
from massiveura.channel.emulator import check_fading
from massiveura.channel.impairments import MAX_ECHOES, Impairments
from massiveura.channel.measured import snapshots_of_frame
from massiveura.channel.site_map import check_layout
from massiveura.gaussians import complex_gaussian
from massiveura.studies.experiments import data_files, own_code
from massiveura.studies.experiments.base import Experiment
from massiveura.studies.experiments.parameters import Parameter, named, one_of, real, switch, whole

MAX_USERS = 100_000  # a limit on input
EMULATOR = "emulator"
# Derived: a Poisson count passes its mean by this many deviations, and this many more, less than
# once in a million trials.
_POISSON_REACH = 5


def _antennas(name: str, value: Any) -> float:
    return math.inf if value == math.inf else checks.antennas(value, name)


GAINS = {
    "spread_db": real(0.0, 0, 100),
    "path_loss_exponent": real(0.0, 0, 8),
    "shadowing_db": real(0.0, 0, 30),
}

LOAD = {
    "users": whole(100, 1, MAX_USERS),
    "arrivals": one_of("fixed", ("fixed", "poisson")),
    "antennas": Parameter(100, _antennas),
    **GAINS,
}

# These two go to the channel under the same names, and it checks them further.
IMPAIRMENTS = {
    "rician_factor": real(0.0, 0, math.inf),
    "correlation": real(0.0, 0, 1),
    "doppler": real(0.0, 0, math.inf),
    "echo_delay": real(0.0, 0, math.inf),
    "echoes": whole(Impairments.echoes, 1, MAX_ECHOES),
    "echo_decay_db": real(Impairments.echo_decay_db, 0, math.inf),
    "phase_wander": real(0.0, 0, math.inf),
    "adc_bits": whole(None, 1, 16),
}
_OF_FRAMES = {
    "fading": Parameter("slot", check_fading),
    "carrier_offset": real(0.0, 0, math.inf),
    "timing_offset": real(0.0, 0, math.inf),
    **IMPAIRMENTS,
}

_OF_MAPS = {
    "power_control": real(SiteMap.power_control, 0, 1),
    "map_side": real(SiteMap.side, 1e-3, 1e9),
    "site_height": real(SiteMap.height, 1e-3, 1e9),
}

ANY_CHANNEL = {
    "channel": named(EMULATOR),
    "sites": Parameter(None, check_layout, depth=2),
    "known_sites": switch(True),
    **_OF_MAPS,
    **data_files.MEASURED,
}
FRAME_CHANNEL = {**ANY_CHANNEL, **_OF_FRAMES}


@dataclass(frozen=True)
class Scene:
    """What a user's own channel model is given, beside the symbols: see docs/studies.md."""

    antennas: int
    slot_length: int
    frame: int
    rng: np.random.Generator  # the same at every point for this trial; draw from no other
    emulate: Callable[[np.ndarray], np.ndarray]
    samples_per_symbol: float = 1.0
    shares: np.ndarray | None = None  # (users, antennas) powers over each user's mean

    def gaussian(self, rows: int, columns: int) -> np.ndarray:
        """Circular Gaussians of unit variance: Rayleigh fading, or the noise that Eb/N0 assumes."""
        return complex_gaussian(self.rng, rows, columns)


def gain_model(settings: Mapping[str, Any], weakest: float) -> GainModel:
    """The law of the users' gains. With path loss or a map, `weakest` is their stated level."""
    spread, exponent = settings["spread_db"], settings["path_loss_exponent"]
    sites = settings.get("sites")
    if spread and (exponent or sites):
        other = "sites" if sites else "path_loss_exponent"
        raise ValueError(f"spread_db and {other} are two laws of the gains: choose one")
    if sites:
        law = (exponent or SiteMap.exponent, settings["shadowing_db"])
        return SiteMap(weakest, sites, *law, *(settings[name] for name in _OF_MAPS))
    for name, parameter in _OF_MAPS.items():
        if settings.get(name, parameter.default) != parameter.default:
            raise ValueError(f"{name} describes a map: set sites too")
    if exponent:
        return PathLoss(weakest, exponent, settings["shadowing_db"])
    if settings["shadowing_db"]:
        raise ValueError("shadowing_db adds to path loss: set path_loss_exponent too")
    low_db = 10 * math.log10(weakest)
    return UniformDb(low_db, low_db + spread) if spread else Constant(weakest)


def known_sites(settings: Mapping[str, Any]) -> int | None:
    """The `sites` that a receiver is told: which antennas stand together, but not where."""
    count = gain_model(settings, 1.0).site_count
    return count if count > 1 and settings["known_sites"] else None


def user_count(experiment: Experiment, index: int) -> int:
    """How many users send in trial `index`."""
    users = experiment.settings["users"]
    if experiment.settings["arrivals"] == "fixed":
        return int(users)
    return int(experiment.rng(index, experiment.ARRIVALS).poisson(users))


def most_arrivals(mean: float) -> int:
    """A Poisson count stays within this."""
    return math.ceil(mean + _POISSON_REACH * (math.sqrt(mean) + 1))


def refuse_unknown_channel(experiment: Experiment) -> None:
    name = experiment.settings["channel"]
    own_code.refuse_unknown("channel", name, [EMULATOR], experiment.own("channel"))


def frame_channel(experiment: Experiment, slot_length: int, slots: int) -> Channel:
    """The emulator of a point, in unit noise, at a level of 1 and without measured matrices."""
    settings = experiment.settings
    refuse_unknown_channel(experiment)
    antennas, users = settings["antennas"], settings["users"]
    if settings["arrivals"] == "poisson":
        users = most_arrivals(users)
    impairments = {name: settings[name] for name in _OF_FRAMES}
    gains = gain_model(settings, 1.0)
    channel = Channel(
        antennas, slot_length, slots, gains=gains, seed=experiment.seed, **impairments
    )
    values = channel.frame_length * (users + antennas) + users * antennas
    checks.fits_in_memory("one trial", 32 * values, "use fewer users or antennas")
    if experiment.measured is not None:
        snapshots_of_frame(experiment.measured, 0, 1, users)  # refuses too few users
        dataclasses.replace(channel, measured=np.ones(antennas))  # and another model of the fading
    return channel


def snapshots_a_frame(channel: Channel) -> int:
    """How many measured matrices one trial replays."""
    return channel.slots if channel.fading == "slot" else 1


def receive(experiment: Experiment, channel: Channel, sent: np.ndarray, index: int) -> np.ndarray:
    """Trial `index` through `channel`, which has the gains, or through the user's own model."""
    plugin, (measured, level) = experiment.own("channel"), experiment.replayed(index)
    if plugin is None and measured is None:
        return channel.receive(sent, index)

    placed = channel.placement(len(sent), index)
    arriving = np.sqrt(placed.powers, dtype=np.float32)[:, None] * sent
    # Without sites, the user's model may emulate any number of rows.
    gains = level * placed.shares if channel.sites > 1 else level
    channel = dataclasses.replace(channel, gains=gains, measured=measured)
    if plugin is None:
        return channel.receive(arriving, index)

    rng = experiment.rng(index, experiment.CHANNEL)
    emulate = functools.partial(channel.receive, frame=index)
    shares = placed.shares.repeat(channel.antennas // channel.sites, axis=1)
    scene = Scene(channel.antennas, channel.slot_length, index, rng, emulate, 1.0, shares)
    return _through(plugin, arriving, scene)


def stream(
    experiment: Experiment, channel: PacketChannel, traffic: Traffic, index: int
) -> Iterable[np.ndarray]:
    """Like `receive`, for packets: the stream, in pieces."""
    if (plugin := experiment.own("channel")) is None:
        return channel.stream(traffic)
    # At this scale the noise of a sample is 1, as in frames, so that one model serves both.
    ratio = channel.samples_per_symbol
    scale = np.float32(math.sqrt(ratio))
    waves, rng = channel.transmitted(traffic), experiment.rng(index, experiment.CHANNEL)
    waves /= scale

    def emulate(rows: np.ndarray) -> np.ndarray:
        return channel.carry(scale * rows) / scale

    by_site = [channel.placement(number).shares for number in range(len(waves))]
    shares = np.reshape(by_site, (-1, channel.sites)).repeat(channel.antennas // channel.sites, 1)
    scene = Scene(channel.antennas, waves.shape[1], index, rng, emulate, ratio, shares)
    return [scale * _through(plugin, waves, scene)]


def _through(plugin: own_code.Plugin, sent: np.ndarray, scene: Scene) -> np.ndarray:
    def check(answer: Any) -> np.ndarray:
        samples = checks.complex_array("as samples", answer)
        if samples.shape != (shape := (sent.shape[1], scene.antennas)):
            time = "symbols" if scene.samples_per_symbol == 1 else "time"
            raise ValueError(f"must be ({time}, antennas) = {shape} samples, not {samples.shape}")
        return samples

    return plugin.call(plugin.code, sent, scene, check=check)
