"""What a receiver may be told, beside the scheme and the samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.receivers.deadline import NO_DEADLINE, Deadline
from massiveura.receivers.result import DecodeResult
from massiveura.sites import Sites, check_sites, site_numbers

DEFAULT_RECEIVER = "auto"
MAX_ROUNDS = 16  # tuned: frames at the limit of L100 settle within about ten rounds

# Limits on input, which keep a slip of the finger from taking all memory or hours.
_MOST_PATHS = 10_000_000
_MOST_ROUNDS = 1000

Receiver = Callable[[Scheme, np.ndarray, "ReceiverSettings"], DecodeResult]


@dataclass(frozen=True)
class ReceiverSettings:
    """The arguments of `decode`, checked. `backend` and `threads` come out resolved.

    Args:
        receiver: A name in the table of receivers, or a function such as the table holds.
        noise_variance: At one antenna, in the units of the samples; None to estimate it.
        user_power: That of the weakest wanted user, in the same units; None to estimate it.
        backend: "native" for the C++ core, "numpy", or "auto" for the first that is there.
        threads: None for all cores.
        max_paths: Caps the tree search; None for the receiver's own cap.
        max_rounds: Caps the rounds of search and feedback.
        sites: Which antennas stand together: a number of equal groups, or a label for each.
        deadline: No argument of `decode`: a live stream sets it for each frame.
    """

    receiver: str | Receiver = DEFAULT_RECEIVER
    noise_variance: float | None = None
    user_power: float | None = None
    backend: str = "auto"
    threads: int | None = None
    max_paths: int | None = None
    max_rounds: int = MAX_ROUNDS
    sites: Sites | None = None
    deadline: Deadline = field(default=NO_DEADLINE, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.max_paths is not None:
            vars(self)["max_paths"] = checks.integer("max_paths", self.max_paths, 1, _MOST_PATHS)
        vars(self).update(
            max_rounds=checks.integer("max_rounds", self.max_rounds, 1, _MOST_ROUNDS),
            noise_variance=checks.optional_power("noise_variance", self.noise_variance),
            user_power=checks.optional_power("user_power", self.user_power),
            backend=backends.resolve(self.backend),
            sites=None if self.sites is None else check_sites(self.sites),
            threads=backends.thread_count(self.threads),
        )

    def for_antennas(self, used: np.ndarray, antennas: int) -> ReceiverSettings:
        """These settings for an array of which only the `used` antennas are left."""
        if self.sites is None:
            return self
        return replace(self, sites=site_numbers(self.sites, antennas)[used].tolist())

    @property
    def kernels(self) -> backends.Kernels:
        """The back end that `backend` names."""
        return backends.kernels(self.backend)

    @property
    def thread_count(self) -> int:
        """`threads`, typed as the number that it is."""
        assert self.threads is not None
        return self.threads


SETTING_NAMES = tuple(each.name for each in fields(ReceiverSettings) if each.name != "deadline")
