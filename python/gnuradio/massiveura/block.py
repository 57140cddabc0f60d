"""What every Python block shares: message ports, and errors that cannot hang a flowgraph."""

from __future__ import annotations

import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pmt
from gnuradio import gr

from massiveura import checks, memory

from .lifecycle import stop_failed_flowgraphs, watch, wiring_around
from .listeners import Listeners
from .pdus import Pmt, symbol
from .wiring import Wiring

WORK_DONE = -1
_ALWAYS_LOGGED = 10  # chosen: a screenful
# Seconds. Chosen far above the time that a listener's thread needs to wake on a busy machine.
_LISTENERS_GRACE = 0.2
_CATCHING_UP = 2.0  # seconds; chosen: past that, a stop handles the queue itself
_MARK = pmt.intern("massiveura: caught up")
_OWN_END = 2  # in `done` from `finish`; a producer that has ended says 1


def known_settings(changes: Mapping[str, Any], valid: Collection[str]) -> dict[str, Any]:
    """Return the arguments of a block's `update`, refusing a name that is not `valid`."""
    return {checks.choice("a setting to update", name, valid): changes[name] for name in changes}


class Block(gr.basic_block):
    """A general block that skips bad input, and ends the flowgraph on any other error.

    Without a stream input, it ends when all the blocks that send it messages have ended. By itself,
    GNU Radio would end it with the first.

    Attributes:
        skipped: How many bad PDUs, slots or frames were left out.
        placed_as: For a part of another block, that block's name, which its logs then bear.
        wind_down_rank: If above 0, `wind_down()` is called before a stop, the lowest rank first.
        least_producers: How many ends it waits for, even if fewer blocks are connected.
    """

    placed_as: str | None = None
    wind_down_rank = 0
    least_producers = 1

    def __init__(self, in_sig: Any = None, out_sig: Any = None) -> None:
        super().__init__(self.placed_as or type(self).__name__, in_sig, out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.skipped = 0
        self._failure: Exception | None = None
        self._warnings = 0
        self._published_at = -_LISTENERS_GRACE
        self._ticker: threading.Thread | None = None
        self._inputs: list[str] = []
        self._has_caught_up = threading.Event()
        self._last_words: Callable[[], None] = lambda: None
        self._take_place(Wiring())
        watch(self)

    def start(self) -> bool:
        self._take_place(wiring_around(self))
        if self._running_producers > 1:
            self.drain("system")  # after an unlock, those that had ended say so again
        return True

    def _take_place(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self._running_producers = max(len(wiring.producers(self.alias())), self.least_producers)
        self.listeners = Listeners(wiring, self.alias(), self.logger.warn)

    def alias(self) -> str:
        """The block's name in its flowgraph."""
        return str(self.gateway.alias())

    def set_block_alias(self, alias: str) -> None:
        """Rename the block, in its logs too."""
        self.gateway.set_block_alias(alias)
        self.log_as(alias)

    def log_as(self, name: str) -> None:
        """Put `name` on the block's logs."""
        self.logger = gr.logger(name)

    def listen(self, port: str, handler: Callable[[Pmt], None]) -> None:
        """Add a message input. A ValueError from `handler` skips that one message."""
        self.message_port_register_in(pmt.intern(port))
        self._inputs.append(port)
        self._handle(port, handler)
        self._handle("system", self._note_end)

    def conclude(self) -> None:
        """Called when the last message has been handled, for the block's own last ones."""
        self._last_words()

    def wind_down(self) -> None:
        """Before a stop: handle the messages that have come, and pass on what comes of them."""
        for port in self._inputs:
            self.catch_up(port)
        self.conclude()
        self.await_listeners()

    def end_after(self, port: str, last_words: Callable[[], None] = lambda: None) -> None:
        """Conclude with `last_words`. All that waits at `port`, or at any input, comes first."""
        self._last_words = last_words

    def _handle(self, port: str, handler: Callable[[Pmt], None]) -> None:
        def guarded(message: Pmt) -> None:
            if pmt.eq(message, _MARK):
                return self._has_caught_up.set()
            try:
                handler(message)
            except ValueError as error:
                self.skip(f"a message on '{port}': {error}")
            except Exception as error:
                self.fail(error)

        # GNU Radio finds a handler by its name.
        guarded.__name__ = f"_handle_{port}"
        setattr(self, guarded.__name__, guarded)
        self.set_msg_handler(pmt.intern(port), guarded)

    def _note_end(self, message: Pmt) -> None:
        self._running_producers -= 1
        if self._running_producers > 0 and pmt.to_python(pmt.cdr(message)) != _OWN_END:
            return
        self.system_handler(message)
        for port in self._inputs:
            self.handle_waiting(port)
        self.conclude()

    def offer(self, *ports: str) -> None:
        """Add message outputs."""
        for port in ports:
            self.message_port_register_out(pmt.intern(port))

    def publish(self, port: str, message: Pmt) -> None:
        """Send `message` to every block that is connected to `port`."""
        self.listeners.check()
        self.gateway.message_port_pub(symbol(port), message)
        self._published_at = time.monotonic()

    def await_listeners(self) -> None:
        """Give the blocks downstream time to handle the latest message."""
        time.sleep(max(0.0, self._published_at + _LISTENERS_GRACE - time.monotonic()))

    def is_heard(self, port: str) -> bool:
        """Whether anything is connected to the message output `port`."""
        return not pmt.is_null(self.gateway.message_subscribers(symbol(port)))

    def drain(self, port: str) -> list[Pmt]:
        """Take the messages that wait at the input `port`."""
        key = pmt.intern(port)
        messages = []
        while (message := self.delete_head_nowait(key)) is not None:
            messages.append(message)
        return messages

    def catch_up(self, port: str) -> None:
        """From another thread: see all that has come to `port` handled.

        The block's own thread may hold a message that has left the queue, so a mark follows it.
        """
        self._has_caught_up.clear()
        self._post(symbol(port), _MARK)
        limit = time.monotonic() + _CATCHING_UP
        while not (self.finished() or self._has_caught_up.wait(_CATCHING_UP / 100)):
            if time.monotonic() > limit:
                break
        self.handle_waiting(port)

    def handle_waiting(self, port: str) -> None:
        """Run the handler of `port` on its waiting messages now, ahead of the scheduler."""
        for message in self.drain(port):
            getattr(self, f"_handle_{port}")(message)

    def start_ticking(self, seconds: float, tick: Callable[[], None]) -> None:
        """Call `tick` every `seconds`: GNU Radio calls a block only when something arrives."""
        self._ticks_end = end = threading.Event()

        def run() -> None:
            with self.failing_on_error():
                while not end.wait(seconds):
                    tick()

        self._ticker = threading.Thread(target=run, daemon=True)
        self._ticker.start()

    def stop_ticking(self) -> None:
        """Return once the last tick is over."""
        if self._ticker is not None:
            self._ticks_end.set()
            self._ticker.join()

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
        """Record an unexpected error and stop the flowgraph."""
        self._failure = error
        trace = "".join(traceback.format_exception(error)).rstrip()
        self.logger.error(memory.describe_shortage(error) or trace)
        self.finish()
        stop_failed_flowgraphs()

    @contextmanager
    def failing_on_error(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.fail(error)

    def has_failed(self) -> bool:
        """Whether an error has ended the block, and has not been raised yet."""
        return self._failure is not None

    def take_failure(self) -> Exception | None:
        """Return the error that ended the block, if any, and let the block run again."""
        failure, self._failure = self._failure, None
        return failure

    def finish(self) -> None:
        """End a block that has no stream input, once its waiting messages are handled."""
        self.post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(_OWN_END)))

    def handle_general_work(self, *arguments: Any) -> int:
        # An exception that reached the scheduler would kill the thread and hang wait().
        if self._failure is None:
            try:
                return int(super().handle_general_work(*arguments))
            except Exception as error:
                self.fail(error)
        return WORK_DONE
