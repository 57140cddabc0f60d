"""Fonts for text in any script. matplotlib falls back only on those that it is told of."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from matplotlib import font_manager

_OWN = ("DejaVu Sans", "DejaVu Sans Mono")  # they come with matplotlib
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML 1.0, section 2.2


def fonts_for(texts: Iterable[str]) -> tuple[list[str], set[str]]:
    """Return installed families that together draw `texts`, and the characters that none has."""
    missing = {character for text in texts for character in text if not character.isascii()}
    families = [_OWN[0]]
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name not in _OWN)
    for font in fonts:
        # The Last Resort font has a box for every character.
        if not missing or font.style != "normal" or "Last Resort" in font.name:
            continue
        try:
            known = font_manager.get_font(font.fname).get_charmap()
        except (OSError, RuntimeError):
            continue
        if found := {character for character in missing if ord(character) in known}:
            families.append(font.name)
            missing -= found
    return list(dict.fromkeys(families)), missing


def spelt_out(text: str, missing: Sequence[str] | set[str]) -> str:
    """Write as its code point a character that would be an empty box, or would break an SVG."""
    return "".join(
        f"<U+{ord(each):04X}>" if each in missing or _NOT_XML.match(each) else each for each in text
    )
