"""Named schemes. The first three are the table of section V of the paper."""

from typing import NamedTuple


class Preset(NamedTuple):
    slot_length: int
    section_bits: int
    parity_bits: tuple[int, ...]
    preamble_length: int = 0
    modulation: str = "linear"


PRESETS = {
    "L100": Preset(100, 12, (0, *[9] * 28, 12, 12, 12)),
    "L200": Preset(200, 15, (0, 7, 8, 8, *[9] * 10, 13, 14)),
    "L320": Preset(320, 19, (0, *[9] * 8, 19)),
    # For the coherent receiver. A path's evidence grows slowly at first, so the bits come late.
    # One bit a slot soon parts users of one first column, of whom cancelling would hide the second.
    "lasting": Preset(100, 12, (0, *[11] * 7, 9, 9, *[8] * 17, 9, *[12] * 4)),
    "testbed": Preset(64, 11, (0, *[7] * 21, 10, 11, 11)),
    "aloha": Preset(64, 8, (0, *[4] * 22, 8, 8), 384),
    "aloha-fsk": Preset(56, 8, (0, *[4] * 22, 8, 8, 8), 584, "gmsk"),
}
