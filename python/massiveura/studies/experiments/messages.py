"""Unsourced random access: whole frames, from payloads to the decoded list."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.channel import GainModel, random_payloads
from massiveura.metrics import MessageErrors, message_errors
from massiveura.receivers.result import DecodeResult
from massiveura.studies.experiments import (
    error_rate,
    links,
    own_code,
    propagation,
    receiving,
    schemes,
)
from massiveura.studies.experiments.base import Context, Record, Row, Settings
from massiveura.studies.experiments.parameters import STOPPING, named, real, switch

OUR_LINK = "scheme"
# What a user's own link replaces.
OF_OUR_LINK = {**schemes.parameters("L100"), **receiving.PARAMETERS}


class Messages(error_rate.ErrorRate):
    parameters = {
        "link": named(OUR_LINK),
        **OF_OUR_LINK,
        **schemes.PAYLOAD,
        **propagation.LOAD,
        "ebn0_db": real(0.0, -100, 100),
        "blind": switch(False),
        **propagation.FRAME_CHANNEL,
        **STOPPING,
    }
    metrics = {
        **error_rate.METRICS,
        "worst_frame": "Pe of the worst frame",
        "flagged": "share of frames flagged as overloaded",
        "best_threshold": "best threshold",
    }

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        checks.integer("antennas", self.settings["antennas"], 1)
        own_code.refuse_unknown("link", self.settings["link"], [OUR_LINK], self.own("link"))
        self._scheme: Scheme | None = None
        if self.own("link"):
            self.settings |= dict.fromkeys(OF_OUR_LINK)  # the table leaves them empty
        else:
            self._scheme = _frame_scheme(self.settings, context)
            receiving.check(self, self._scheme)
        length = self._code.slot_length or self._code.frame_length
        self._channel = propagation.frame_channel(self, length, self._code.frame_length // length)
        self.snapshots_a_trial = propagation.snapshots_a_frame(self._channel)

    @property
    def messages_a_trial(self) -> float:
        return float(self.settings["users"])

    def identity(self) -> dict[str, Any]:
        identity = super().identity()
        if self._scheme is None:
            return {name: value for name, value in identity.items() if name not in OF_OUR_LINK}
        return identity | {"scheme": self._scheme.to_dict()}

    def trial(self, index: int) -> Record:
        sent = random_payloads(self.rng(index), self._code, propagation.user_count(self, index))
        results = self._carry(sent, index)
        errors = [message_errors(sent, result.payloads) for result in results]
        return {
            "counts": [list(dataclasses.astuple(each)) for each in errors],
            "overloaded": [bool(result.overloaded) for result in results],
        }

    def frames(self, records: Sequence[Record]) -> list[MessageErrors]:
        return _frames(records, _best_variant(records))

    def shares(self, frames: Sequence[MessageErrors]) -> tuple[np.ndarray, np.ndarray]:
        if self.settings["arrivals"] == "poisson":
            return super().shares(frames)
        missed, false = zip(
            *((each.missed_share, each.false_share) for each in frames), strict=True
        )
        return np.array(missed), np.array(false)

    def summarise(self, records: Sequence[Record]) -> list[Row]:
        best, (row,) = _best_variant(records), super().summarise(records)
        row["worst_frame"] = max(frame.rate for frame in self.frames(records))
        row["flagged"] = sum(record["overloaded"][best] for record in records) / len(records)
        if self.settings["threshold"] == "best":
            row["best_threshold"] = receiving.TRIED_THRESHOLDS[best]
        return [row]

    @property
    def _code(self) -> Scheme | links.Link:
        """Whatever sets the sizes of a payload and a frame."""
        return self._scheme or self.plugins["link"].code

    def _weakest(self) -> float:
        bits, symbols = self._code.payload_bits, self._code.frame_length
        return float(10 ** (self.settings["ebn0_db"] / 10) * bits / symbols)

    def _gains(self) -> GainModel:
        return propagation.gain_model(self.settings, self._weakest())

    def _carry(self, sent: list[bytes], index: int) -> list[DecodeResult]:
        channel = dataclasses.replace(self._channel, gains=self._gains())
        if self._scheme is not None:
            scheme = schemes.with_warm_caches(self._scheme)
            samples = propagation.receive(self, channel, scheme.encode(sent), index)
            return receiving.decode(self, scheme, samples, self._weakest(), self._gains())
        symbols, power = links.encode(self.plugins["link"], sent)
        samples = propagation.receive(self, channel, symbols, index)
        told = links.Told(1.0, self._weakest() / power, self.settings["users"])
        told = links.Told() if self.settings["blind"] else told
        return [links.decode(self.plugins["link"], samples, told)]


def _frame_scheme(settings: Settings, context: Context) -> Scheme:
    threshold = settings["threshold"] if settings["threshold"] != "best" else None
    scheme = schemes.scheme_of(settings, context.files, thresholds=threshold)
    if scheme.has_packets:
        raise ValueError('a scheme with a preamble is sent as packets: use experiment = "packets"')
    return scheme


def _frames(records: Sequence[Record], variant: int) -> list[MessageErrors]:
    return [MessageErrors(*record["counts"][variant]) for record in records]


def _best_variant(records: Sequence[Record]) -> int:
    """The one threshold that does best over all frames; a choice for each would be a genie's."""
    variants = range(len(records[0]["counts"]))
    return min(variants, key=lambda each: sum(frame.rate for frame in _frames(records, each)))
