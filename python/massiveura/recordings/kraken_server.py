"""A client of the KrakenSDR's data server, which sends one frame for each request."""

from __future__ import annotations

import re
import socket
import warnings
from collections.abc import Callable, Generator
from pathlib import Path
from urllib.parse import urlsplit

from massiveura.recordings.kraken import HEADER_BYTES, Header

_PORT = 5000
_CONNECT_SECONDS = 10  # chosen
_PIECE_BYTES = 1 << 20  # untuned


def server_url(path: Path) -> str | None:
    """Return kraken://HOST[:PORT], if `path` was made of that. A path keeps only one slash."""
    match = re.fullmatch(r"kraken:/(.+)", path.as_posix())
    return match and f"kraken://{match[1]}"


def served(url: str, is_wanted: Callable[[], bool]) -> Generator[bytes, None, None]:
    """Yield the bytes of whole frames, as an .iqf file would hold them."""
    with socket.create_connection(_address(url), _CONNECT_SECONDS) as server:
        server.settimeout(None)
        request = b"streaming"
        with server.makefile("rb") as replies:
            while is_wanted():
                server.sendall(request)
                request = b"IQDownload"
                data = replies.read(HEADER_BYTES)
                header = Header.parse(data)
                if header is None and len(data) == HEADER_BYTES:
                    raise ValueError(f"{url} sends something else than a KrakenSDR's frames")
                yield data
                left = header.size if header else 0
                while left and (data := replies.read(min(left, _PIECE_BYTES))):
                    left -= len(data)
                    yield data
                if left or not header:
                    warnings.warn(f"{url} has closed the connection", stacklevel=2)
                    return
        server.sendall(b"q")


def _address(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        if parts.hostname and not parts.path:
            return parts.hostname, _PORT if parts.port is None else parts.port
    except ValueError:
        pass
    raise ValueError(f"{url} must be kraken://HOST or kraken://HOST:PORT")
