"""What every Python block shares: message ports, and errors that cannot hang a flowgraph."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Collection, Mapping
from typing import Any

import pmt
from gnuradio import gr

from massiveura import checks

from .failures import watch
from .pdus import Pmt

WORK_DONE = -1
_ALWAYS_LOGGED = 10


def known_settings(changes: Mapping[str, Any], valid: Collection[str]) -> dict[str, Any]:
    """Return the arguments of a block's `update`, refusing a name that is not `valid`."""
    return {checks.choice("a setting to update", name, valid): changes[name] for name in changes}


class Block(gr.basic_block):
    """A general block that skips bad input, and ends the flowgraph on any other error.

    Attributes:
        skipped: How many bad PDUs, slots or frames were left out.
    """

    def __init__(self, in_sig: Any = None, out_sig: Any = None) -> None:
        super().__init__(type(self).__name__, in_sig, out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.skipped = 0
        self._failure: Exception | None = None
        self._warnings = 0
        watch(self)

    def listen(self, port: str, handler: Callable[[Pmt], None]) -> None:
        """Add a message input. A ValueError from `handler` skips that one message."""

        def guarded(message: Pmt) -> None:
            try:
                handler(message)
            except ValueError as error:
                self.skip(f"a message on '{port}': {error}")
            except Exception as error:
                self.fail(error)

        # GNU Radio finds a handler by its name.
        guarded.__name__ = f"_handle_{port}"
        setattr(self, guarded.__name__, guarded)
        if port != "system":
            self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)

    def offer(self, *ports: str) -> None:
        """Add message outputs."""
        for port in ports:
            self.message_port_register_out(pmt.intern(port))

    def publish(self, port: str, message: Pmt) -> None:
        """Send `message` to every block that is connected to `port`."""
        self.message_port_pub(pmt.intern(port), message)

    def is_heard(self, port: str) -> bool:
        """Whether anything is connected to the message output `port`."""
        return not pmt.is_null(self.message_subscribers(pmt.intern(port)))

    def drain(self, port: str) -> list[Pmt]:
        """Take the messages that wait at the input `port`."""
        key = pmt.intern(port)
        messages = []
        while (message := self.delete_head_nowait(key)) is not None:
            messages.append(message)
        return messages

    def handle_waiting(self, port: str) -> None:
        """Run the handler of `port` on its waiting messages now, ahead of the scheduler."""
        for message in self.drain(port):
            getattr(self, f"_handle_{port}")(message)

    def warn(self, text: str) -> None:
        """Log a warning. Past the first few, ever fewer are logged, so that a flood is harmless."""
        self._warnings += 1
        if self._warnings <= _ALWAYS_LOGGED:
            self.logger.warn(text)
        elif self._warnings.bit_count() == 1:
            self.logger.warn(f"{text} ({self._warnings} warnings so far, most of them not shown)")

    def skip(self, what: str, count: int = 1) -> None:
        """Log and count input that is left out."""
        self.skipped += count
        self.warn(f"skipped {what}")

    def fail(self, error: Exception) -> None:
        """Record an unexpected error and end the block, which ends its neighbours."""
        self._failure = error
        self.logger.error("".join(traceback.format_exception(error)).rstrip())
        self.finish()

    def take_failure(self) -> Exception | None:
        """Return the error that ended the block, if any, and let the block run again."""
        failure, self._failure = self._failure, None
        return failure

    def finish(self) -> None:
        """End a block that has no stream input, once its waiting messages are handled."""
        self.post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def handle_general_work(self, *arguments: Any) -> int:
        # An exception that reached the scheduler would kill the thread and hang wait().
        if self._failure is None:
            try:
                return int(super().handle_general_work(*arguments))
            except Exception as error:
                self.fail(error)
        return WORK_DONE
