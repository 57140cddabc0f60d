"""Random traffic through the emulated channel and a receiver, with the errors counted."""

from __future__ import annotations

from gnuradio import gr
from gnuradio import massiveura as blocks

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.receivers.covariance.frame import STITCHERS
from massiveura.receivers.table import receiver_names


class Loopback(gr.top_block):
    """Source, mapper, channel, receiver and error counter. Start it with `blocks.run`.

    The receiver is told neither the noise, nor the users' power, nor their number.

    Args:
        frames: 0 runs until stopped.
        feedback: Use the `receiver` block instead of accumulator, detector and stitcher. A
            receiver that needs the samples gets that block in any case.

    Attributes:
        source, mapper, channel, counter: Those blocks.
        receive_chain: The receiving blocks, in order. The last one publishes the payloads.
        backend: What solves the slots, "native" or "numpy".
    """

    def __init__(
        self,
        scheme: Scheme,
        users: int,
        antennas: int,
        ebn0_db: float,
        frames: int,
        *,
        seed: int = 0,
        receiver: str = "list",
        feedback: bool = False,
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        super().__init__("loopback")
        lanes = max(checks.integer("users", users), 1)
        self.source = blocks.traffic_source(scheme, users, frames=frames, seed=seed)
        self.mapper = blocks.codeword_mapper(scheme, lanes)
        self.channel = blocks.rayleigh_channel(
            scheme, lanes, antennas, scheme.snr(ebn0_db), seed=seed
        )
        self.receive_chain = receive_chain(scheme, antennas, receiver, feedback, backend, threads)
        self.counter = blocks.error_counter()
        self.backend = backends.resolve(backend)

        self.msg_connect(self.source, "frames", self.mapper, "payloads")
        self.msg_connect(self.mapper, "ready", self.source, "next")
        self.connect(self.mapper, self.channel, *self.receive_chain)
        self.msg_connect(self.mapper, "sent", self.counter, "sent")
        self.msg_connect(self.receive_chain[-1], "frames", self.counter, "decoded")


def receive_chain(
    scheme: Scheme,
    antennas: int,
    receiver: str = "list",
    feedback: bool = False,
    backend: str = "auto",
    threads: int | None = None,
) -> list[gr.basic_block]:
    """Return the blocks that lead from antenna vectors to payloads, not yet connected."""
    receiver = checks.choice("receiver", receiver, receiver_names())
    if feedback or receiver not in STITCHERS:
        return [
            blocks.receiver(scheme, antennas, receiver=receiver, backend=backend, threads=threads)
        ]
    soft = receiver != "threshold"
    return [
        blocks.covariance_accumulator(scheme, antennas),
        blocks.activity_detector(scheme, antennas, soft, backend=backend, threads=threads),
        blocks.tree_stitcher(scheme, receiver, backend=backend),
    ]
