"""The channel emulator: what an antenna array receives from many single-antenna users."""

from massiveura.channel.draws import random_payloads
from massiveura.channel.emulator import Channel, Realisation
from massiveura.channel.large_scale import (
    Constant,
    GainModel,
    Given,
    PathLoss,
    Placement,
    UniformDb,
)
from massiveura.channel.measured import load_measured
from massiveura.channel.packets import DrawnPacket, PacketChannel
from massiveura.channel.radio import RadioChannel
from massiveura.channel.site_map import SiteMap
from massiveura.channel.traffic import Traffic, poisson_traffic

__all__ = [
    "Channel",
    "Constant",
    "DrawnPacket",
    "GainModel",
    "Given",
    "PacketChannel",
    "PathLoss",
    "Placement",
    "RadioChannel",
    "Realisation",
    "SiteMap",
    "Traffic",
    "UniformDb",
    "load_measured",
    "poisson_traffic",
    "random_payloads",
]
