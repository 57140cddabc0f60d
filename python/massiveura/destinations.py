"""Where lines of JSON go: a file, or an MQTT broker. Neither keeps its writer waiting."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol
from urllib.parse import unquote, urlsplit

from massiveura import files

MOST_QUEUED = 60_000  # derived: MQTT numbers what is unconfirmed with 16 bits
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS = 10  # chosen: a broker that has vanished is missed within twice that
_RETRY_SECONDS = (1, 4)  # chosen: the least and the most between two tries to connect
_CLOSING_SECONDS = 3.0  # chosen: about as long as a user waits before a second Ctrl-C

Warn = Callable[[str], None]


@dataclass
class Delivery:
    """How many lines have arrived, and how many were given up."""

    delivered: int = 0
    undelivered: int = 0


class Destination(Protocol):
    def open(self) -> None: ...

    def write(self, line: str) -> None: ...

    def close(self) -> None:
        """Afterwards, each line has been counted. It may be opened again."""


def destination_for(place: files.PathLike, counts: Delivery, warn: Warn) -> Destination:
    """A file, or mqtt[s]://[USER:PASSWORD@]HOST[:PORT]/TOPIC. A wrong one is refused now."""
    if not (text := os.fspath(place)):
        raise ValueError("destination is empty: name a file, or a broker as mqtt://HOST/TOPIC")
    return Broker(text, counts, warn) if "://" in text else LineFile(text, counts, warn)


class LineFile:
    """Appends. The file is opened for each line, so it may be rotated, and a crash costs none."""

    def __init__(self, path: str, counts: Delivery, warn: Warn) -> None:
        files.refuse_overwrite(path, overwrite=True)
        self._path, self._counts, self._warn = path, counts, warn

    def open(self) -> None:
        pass

    def write(self, line: str) -> None:
        try:
            with open(self._path, "a+b") as file:
                file.seek(max(file.tell() - 1, 0))
                is_cut = file.read(1) not in (b"", b"\n")  # by a full disk, or a loss of power
                file.write(b"\n" * is_cut + line.encode() + b"\n")
            self._counts.delivered += 1
        except OSError as error:
            self._counts.undelivered += 1
            self._warn(f"a message could not be written to {self._path}: {error.strerror}")

    def close(self) -> None:
        pass


class Broker:
    """Publishes by MQTT 5 with QoS 1. While the broker is away, `MOST_QUEUED` lines wait for it."""

    def __init__(self, url: str, counts: Delivery, warn: Warn) -> None:
        self._url = parts = urlsplit(url, allow_fragments=False)
        self._topic = unquote(parts.path[1:])
        if parts.scheme not in _PORTS or not parts.hostname or not self._topic or parts.query:
            raise ValueError("destination must be a file, or like mqtt://HOST:1883/TOPIC")
        if set("+#\0") & set(self._topic):
            raise ValueError("destination must have a topic without the wildcards + and #")
        self._address = parts.hostname, parts.port or _PORTS[parts.scheme]
        self._name = f"the broker at {parts.netloc.rpartition('@')[2]}"  # without the password
        try:
            from paho.mqtt import client, enums  # the latter came with version 2
        except ImportError:
            raise ValueError("MQTT needs 'pip install \"paho-mqtt>=2\"'") from None
        self._new_client = lambda: client.Client(
            enums.CallbackAPIVersion.VERSION2, protocol=client.MQTTv5
        )
        self._counts, self._warn = counts, warn
        self._change = threading.Condition()
        self._client: Any = None
        self._waiting = 0
        self._trouble: str | None = None

    def open(self) -> None:
        self._client = client = self._new_client()
        if self._url.username:
            client.username_pw_set(unquote(self._url.username), unquote(self._url.password or ""))
        if self._url.scheme == "mqtts":
            client.tls_set()
        client.on_connect, client.on_publish = self._note_answer, self._note_receipt
        # paho calls this while it handles the error, and does not pass that on.
        client.on_connect_fail = lambda *_: self._note_trouble(f"is away ({sys.exception()})")
        client.on_disconnect = lambda *_: self._note_trouble(self._trouble or "has hung up")
        client.reconnect_delay_set(*_RETRY_SECONDS)
        client.connect_async(*self._address, _KEEPALIVE_SECONDS)
        client.loop_start()

    def write(self, line: str) -> None:
        with self._change:
            if (client := self._client) is None or self._waiting >= MOST_QUEUED:
                self._give_up(1, f"{MOST_QUEUED} wait for it already" if client else "it is closed")
                return
            self._waiting += 1
        client.publish(self._topic, line, qos=1)

    def close(self) -> None:
        with self._change:
            self._change.wait_for(lambda: not self._waiting, _CLOSING_SECONDS)
            client, self._client = self._client, None
            if self._waiting:
                self._give_up(self._waiting, f"it {self._trouble or 'does not answer'}")
            self._waiting, self._trouble = 0, None
        if client:
            client.disconnect()
            # Not waited for, since its thread may be in the midst of a try to connect.
            threading.Thread(target=client.loop_stop, daemon=True).start()

    def _note_answer(self, _client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        self._note_trouble(f"refuses the connection ({reason})" if reason.is_failure else None)

    def _note_trouble(self, trouble: str | None) -> None:
        if self._client and trouble != self._trouble:
            self._trouble = trouble
            news = f"{trouble}: messages wait for it" if trouble else "is back"
            self._warn(f"{self._name} {news}")

    def _note_receipt(self, client: Any, _data: Any, _number: int, reason: Any, _more: Any) -> None:
        with self._change:
            if client is not self._client:
                return  # it was given up
            self._waiting -= 1
            if reason.is_failure:
                self._give_up(1, f"it refuses them ({reason})")
            else:
                self._counts.delivered += 1
            self._change.notify_all()

    def _give_up(self, count: int, why: str) -> None:
        self._counts.undelivered += count
        self._warn(f"messages for {self._name} are lost, {self._counts.undelivered} so far: {why}")
