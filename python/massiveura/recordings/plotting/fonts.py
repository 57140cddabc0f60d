"""Fonts for text in any script. matplotlib falls back only on those that it is told of."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from matplotlib import font_manager

_OWN = ("DejaVu Sans", "DejaVu Sans Mono")  # they come with matplotlib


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
    """Write the characters that cannot be drawn as their code points, and not as empty boxes."""
    return "".join(f"<U+{ord(each):04X}>" if each in missing else each for each in text)
