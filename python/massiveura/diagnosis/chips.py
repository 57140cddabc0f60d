"""The mistakes in an FSK chip's settings, as a packet that the discriminator reads shows them."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence

from massiveura.air import gmsk
from massiveura.air.scheme import Scheme
from massiveura.diagnosis.allowance import Allowance
from massiveura.diagnosis.discriminator import ReadPacket, read_packet
from massiveura.diagnosis.hints import Hint, Mend, in_hertz
from massiveura.diagnosis.suspects import Symptoms, tuned_to

_HARMFUL_ERROR = 0.03  # of the index; chosen a little inside the receiver's reach

_log = logging.getLogger(__name__)


def mistakes(surveys: Sequence[Symptoms], allowance: Allowance) -> Hint | None:
    """Name a wrong bit order, deviation or polarity, with what else that packet needs."""
    for survey in surveys:
        scheme = survey.suspect.config.scheme
        if not (isinstance(scheme, Scheme) and scheme.modem.is_keyed):
            continue
        for ratio, centre in survey.places():
            if allowance.is_over:
                return None
            if packet := read_packet(survey.in_step.samples, scheme, ratio, centre):
                _log.debug("the discriminator reads %s", packet)
                own = tuple(_mends(packet, ratio, survey.suspect.config.sample_rate))
                tuned = tuned_to(survey.in_step, ratio, packet.carrier, packet.index < 0)[-1]
                hint = Hint((*own, *tuned.mends), payloads=frozenset([packet.payload]))
                return hint if own or packet.index < 0 else None
    return None


def _mends(packet: ReadPacket, ratio: float, sample_rate: float | None) -> Iterator[Mend]:
    if packet.is_lowest_bit_first:
        yield Mend("the bit order is reversed (the chip must send each byte's top bit first)")
    index = abs(packet.index)
    if abs(index - gmsk.INDEX) > _HARMFUL_ERROR * gmsk.INDEX:
        found, right = (in_hertz(each / 2 / ratio, sample_rate) for each in (index, gmsk.INDEX))
        yield Mend(
            f"the modulation index is {index:.3f}, not {gmsk.INDEX} (the chip's deviation is "
            f"{found}, and must be a quarter of the bit rate: {right})"
        )
