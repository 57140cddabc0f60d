"""Payloads as people type them: in hexadecimal, or as text."""

from __future__ import annotations

import re
import sys

from massiveura import checks, files
from massiveura.air.kinds import check_scheme
from massiveura.air.scheme import Scheme
from massiveura.messages import split_message

_SEPARATORS = re.compile(r"\b0[xX]|[\s:_]|(?<=\w)-")
# A spreadsheet may quote a cell and pad its row.
_CELL_PADDING = " \t\"',;"
_HEADINGS = ("payload", "payloads", "hex")


def hex_payload(scheme: Scheme, digits: str, where: str = "payload") -> bytes:
    """Parse a payload of exactly the scheme's length, such as "0x00ff..." or "00 FF ..."."""
    bare = _bare_digits(digits, where)
    if len(bare) != 2 * check_scheme(scheme).payload_bytes:
        raise ValueError(
            f"{where}: {checks.shown(digits)} has {len(bare)} hex digits, but the scheme carries "
            f"{2 * scheme.payload_bytes} ({scheme.payload_bytes} bytes): pad it, "
            "or split it into `messages`"
        )
    return scheme.check_payload(bytes.fromhex(bare), where)


def text_payload(scheme: Scheme, text: str, where: str = "payload") -> bytes:
    """Encode `text` as UTF-8, and fill the rest of the payload with zero bytes."""
    data = text.encode(errors="surrogateescape")
    room = check_scheme(scheme).payload_bits // 8
    if len(data) > room:
        raise ValueError(
            f"{where}: {checks.shown(text)} takes {len(data)} bytes, but the scheme carries "
            f"{room}: shorten it, or split it into `messages`"
        )
    return data.ljust(scheme.payload_bytes, b"\0")


def typed_payloads(
    scheme: Scheme, typed: str, where: str, text: bool, messages: bool
) -> list[bytes]:
    """Parse one payload, or with `messages` a message of any length, which may take several."""
    if not messages:
        return [(text_payload if text else hex_payload)(scheme, typed, where)]
    if text:
        return split_message(scheme, typed.encode(errors="surrogateescape"), where)
    if len(bare := _bare_digits(typed, where)) % 2:
        raise ValueError(f"{where}: {checks.shown(typed)} has an odd number of hex digits")
    return split_message(scheme, bytes.fromhex(bare), where)


def read_payloads(
    scheme: Scheme, path: files.PathLike, text: bool = False, messages: bool = False
) -> list[bytes]:
    """Read one payload or message a line, in hexadecimal or as text. "-" is standard input."""
    name = "standard input" if path == "-" else str(path)
    payloads: list[bytes] = []
    for number, line in enumerate(_read(path, name).split("\n"), 1):
        where = f"{name}, line {number}"
        line = line.lstrip("\ufeff").strip()  # joined files have a mark at each seam
        digits = line.partition("#")[0].strip(_CELL_PADDING)
        if text and line:
            payloads += typed_payloads(scheme, line, where, text, messages)
        elif digits and (payloads or digits.lower() not in _HEADINGS):
            payloads += typed_payloads(scheme, digits, where, text, messages)
    if not payloads:
        raise ValueError(f"{name} holds no payloads")
    return payloads


def _bare_digits(digits: str, where: str) -> str:
    bare = _SEPARATORS.sub("", digits)
    if not re.fullmatch("[0-9a-fA-F]+", bare):
        raise ValueError(f"{where}: {checks.shown(digits)} is not hexadecimal: is it text?")
    return bare


def _read(path: files.PathLike, name: str) -> str:
    if path != "-":
        return files.read_text(path)
    data = sys.stdin.buffer.read(files.MAX_TEXT_BYTES + 1)
    files.check_text_size(len(data), name)
    return files.decode_text(data, name)
