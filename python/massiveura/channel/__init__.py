"""The channel emulator: what an antenna array receives from many single-antenna users."""

from massiveura.channel.draws import random_payloads
from massiveura.channel.emulator import Channel
from massiveura.channel.large_scale import Constant, GainModel, Given, PathLoss, UniformDb
from massiveura.channel.measured import load_measured

__all__ = [
    "Channel",
    "Constant",
    "GainModel",
    "Given",
    "PathLoss",
    "UniformDb",
    "load_measured",
    "random_payloads",
]
