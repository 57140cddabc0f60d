"""The channel emulator as a block."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from massiveura.air.kinds import Kind
from massiveura.channel import Channel, GainModel, Given, Realisation

from .block import known_settings
from .items import FRAME_TAG, USERS_TAG, Signalling, codebook_and_slots
from .pdus import Pmt, make_pdu
from .stream_block import SymbolBlock, Tags

_FIXED = {"antennas", "slot_length", "slots"}
_LIVE_SETTINGS = [each.name for each in fields(Channel) if each.init and each.name not in _FIXED]


class rayleigh_channel(SymbolBlock):
    """Fade the users' symbols onto an antenna array, and add noise.

    A frame's output depends on the seed, the frame number and its symbols alone.

    Args:
        scheme: A scheme, a preset's name, a scheme file or a codebook.
        max_users: Lanes of the input vector.
        antennas: Length of the output vector.
        gains: Mean received powers: a number, a model from `massiveura.channel`, or a list. A
            list has one power a lane, or one a user id after a pilot mapper.
        noise_variance: Noise power a sample.
        **options: Any further argument of `massiveura.channel.Channel`: `fading`, `seed` and the
            impairments.

    Message ports:
        gains: For each frame, a PDU of the mean powers applied, one for each lane in use.
        channels: For each frame, a PDU of `Realisation.channels`, lane after lane, with `count`,
            `carrier_offsets` and `delays`. The frames then come from `Channel.realise`.
    """

    def __init__(
        self,
        scheme: Signalling,
        max_users: int,
        antennas: int,
        gains: GainModel | ArrayLike = 1.0,
        noise_variance: float = 1.0,
        **options: Any,
    ) -> None:
        mend = "use radio_channel, or massiveura.channel.PacketChannel"
        codebook, slots = codebook_and_slots(scheme, Kind.SLOTS, mend)
        self._channel = Channel(
            antennas, codebook.length, slots, noise_variance, gains=gains, **options
        )
        length = self._channel.frame_length
        super().__init__(max_users, length, out_sig=[(np.complex64, (antennas,))], buffered=length)
        self.offer("gains", "channels")

    def update(self, **changes: Any) -> None:
        """Change `gains`, `noise_variance` or any option, from the next frame on."""
        if fixed := changes.keys() & _FIXED:
            raise ValueError(f"{', '.join(sorted(fixed))} cannot change: make a new block")
        self._channel = replace(self._channel, **known_settings(changes, _LIVE_SETTINGS))

    def process(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        channel, frame = self._channel, tags[FRAME_TAG]
        passed_on = dict(tags)
        if (users := passed_on.pop(USERS_TAG, None)) is not None:
            channel = _with_gains_of(channel, users)
        lanes = int(np.flatnonzero(symbols.any(axis=0)).max(initial=-1)) + 1
        if self.is_heard("channels"):
            drawn = channel.realise(symbols.T[:lanes], frame)
            self.emit(drawn.samples, passed_on)
            self.publish("channels", _channels_pdu(drawn, frame))
        else:
            self.emit(channel.receive(symbols.T, frame), passed_on)
        if self.is_heard("gains"):
            self.publish("gains", make_pdu({FRAME_TAG: frame}, channel.user_gains(lanes, frame)))


def _channels_pdu(drawn: Realisation, frame: int) -> Pmt:
    metadata = {
        FRAME_TAG: frame,
        "count": len(drawn.channels),
        "carrier_offsets": drawn.carrier_offsets,
        "delays": drawn.delays[:, 0],
    }
    return make_pdu(metadata, drawn.channels.astype(np.complex64))


def _with_gains_of(channel: Channel, users: Any) -> Channel:
    """Reorder a list of gains from user ids to lanes."""
    if not isinstance(channel.gains, Given) or not pmt.is_u32vector(users):
        return channel
    ids, known = pmt.u32vector_elements(users), channel.gains.powers
    if max(ids, default=0) >= len(known):
        raise ValueError(f"gains holds {len(known)} powers, none for user {max(ids)}")
    return replace(channel, gains=known[ids])
