"""Random traffic, one frame on each request."""

from __future__ import annotations

import threading

import numpy as np

import massiveura as mu
from massiveura import checks
from massiveura.air.kinds import Kind, resolve_scheme
from massiveura.channel import random_payloads
from massiveura.pilot_traffic import draw_users

from .block import Block
from .items import Signalling
from .pdus import Pmt, frame_pdu

_MAX_USERS = 1 << 20  # a limit on input
_PATIENCE = 5.0  # chosen: seconds without a first request before the wiring is questioned


class traffic_source(Block):
    """Draw random payloads, or random active users when `scheme` is a codebook of pilots.

    It sends one frame for each message on `next`. Connect a mapper's `ready` port there: the
    source then runs exactly as fast as the flowgraph. A Message Strobe gives a fixed pace.

    Args:
        scheme: A scheme, a preset's name, a scheme file or a codebook.
        users: Active users a frame, or their mean for the Poisson load.
        load: "fixed" or "poisson".
        frames: Frames to send before ending the flowgraph; 0 never ends.
        seed: With the frame number, fixes each frame. `massiveura detect` can draw the same users.
        text: Send readable payloads: a random device's number and the frame's, as "dev042 #0017".

    Message ports:
        next (in): Any message.
        frames: One frame PDU for each request.
    """

    def __init__(
        self,
        scheme: Signalling,
        users: float,
        load: str = "fixed",
        frames: int = 0,
        seed: int = 0,
        text: bool = False,
    ) -> None:
        super().__init__()
        self._scheme = resolve_scheme(scheme, Kind.ANY)
        self._load = checks.choice("load", load, ("fixed", "poisson"))
        self._frames = checks.integer("frames", frames)
        self._seed = checks.integer("seed", seed, 0, checks.MAX_SEED)
        self._is_text = bool(text)
        self._number = 0
        self._left = frames or None
        self._reminder: threading.Timer | None = None
        self.update(users)
        self.listen("next", self._send)
        self.offer("frames")

    def update(self, users: float) -> None:
        """Change the load, from the next frame on."""
        most = self._scheme.size if isinstance(self._scheme, mu.Codebook) else _MAX_USERS
        checks.within("users", users, 0, most)
        if self._load == "fixed" and users != int(users):
            raise ValueError(f"users must be a whole number for a fixed load, not {users:g}")
        self._users = users

    def rewind(self) -> None:
        """Allow `frames` more frames, so that a flowgraph that has ended can run again."""
        self._left = self._frames or None

    def start(self) -> bool:
        self.drain("system")  # the mapper's farewell from an earlier run
        if self._left == 0:
            self.finish()
        elif self._number == 0:
            advice = "no frame was requested yet: connect a mapper's 'ready' port to 'next'"
            self._reminder = threading.Timer(_PATIENCE, self.warn, [advice])
            self._reminder.daemon = True
            self._reminder.start()
        return super().start()

    def stop(self) -> bool:
        self._cancel_reminder()
        return True

    def _cancel_reminder(self) -> None:
        if self._reminder is not None:
            self._reminder.cancel()

    def _send(self, _request: Pmt) -> None:
        self._cancel_reminder()
        if self._left == 0:
            return
        self.publish("frames", frame_pdu(self._draw(), frame=self._number))
        self._number += 1
        if self._left is not None:
            self._left -= 1
            if self._left == 0:
                self.finish()

    def _draw(self) -> list[bytes] | np.ndarray:
        if isinstance(self._scheme, mu.Codebook) and self._load == "fixed":
            # Slots come by the thousand a second, and a generator takes long to make.
            return draw_users(self._seed, self._number, self._scheme.size, int(self._users))
        rng = np.random.default_rng([self._seed, self._number])
        count = int(rng.poisson(self._users) if self._load == "poisson" else self._users)
        if isinstance(self._scheme, mu.Codebook):
            size = self._scheme.size
            return draw_users(self._seed, self._number, size, min(count, size))
        if not self._is_text:
            return random_payloads(rng, self._scheme, count)
        room, length = self._scheme.payload_bits // 8, self._scheme.payload_bytes
        devices = rng.choice(max(count, 1000), count, replace=False)
        lines = (f"dev{device:03d} #{self._number % 10_000:04d}" for device in devices)
        return [line.encode()[:room].ljust(length, b"\0") for line in lines]
