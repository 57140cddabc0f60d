"""Bytes from the air as one line that is safe to show."""

import unicodedata

# Controls, line and paragraph separators, private use and surrogates.
_UNSHOWN_CATEGORIES = {"Cc", "Zl", "Zp", "Co", "Cs"}
# Direction overrides would reorder what stands beside them. Joiners stay: Persian needs them.
_UNSHOWN_DIRECTIONS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def payload_text(payload: bytes) -> str:
    """The payload without its zero padding, if that is UTF-8 text in any script; otherwise ""."""
    try:
        text = payload.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return ""
    text = text.translate({ord(space): " " for space in "\t\r\n"}).rstrip()
    return text if text.isprintable() or all(map(_is_shown, text)) else ""


def _is_shown(character: str) -> bool:
    return (
        unicodedata.category(character) not in _UNSHOWN_CATEGORIES
        and unicodedata.bidirectional(character) not in _UNSHOWN_DIRECTIONS
    )
