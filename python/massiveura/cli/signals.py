"""Let `kill` and a closed terminal clean up as Ctrl-C does, and all three act promptly."""

import _thread
import contextlib
import os
import queue
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from typing import NoReturn

from massiveura import files
from massiveura._startup import INTERRUPTED, SIGNALLED, exit_at_once

# SIGHUP exists on POSIX only, and SIGBREAK on Windows only.
_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
# Chosen: longer than any one call of an orderly exit, and short to somebody who waits.
_PATIENCE_SECONDS = 1.5
# Never sent: only its handler is called, which the main thread does between two calls.
_PING = getattr(signal, "SIGURG", signal.SIGABRT)
_answers: queue.SimpleQueue[None] = queue.SimpleQueue()  # unlike an event, safe in a handler
_unhurried = threading.Event()


@contextlib.contextmanager
def signals_as_interrupts(ends_process: bool = False) -> Iterator[None]:
    """Raise `KeyboardInterrupt(signal number)` on the first signal. A second one is final.

    Python runs a handler only between two calls, and one call of the core may take minutes. So
    after a signal, a thread ends the process if the main thread stays in one call. With
    `ends_process` that holds after the block too, while Python waits for its other threads.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    for number in _SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:  # nohup's choice stands
            signal.signal(number, _interrupt)
    is_abrupt = signal.getsignal(signal.SIGINT) is exit_at_once
    earlier_answer = signal.signal(_PING, lambda *_: _answers.put(None))
    listener, alarm = socket.socketpair()  # on Windows, only a socket can be woken
    alarm.setblocking(False)
    earlier_alarm = signal.set_wakeup_fd(alarm.fileno(), warn_on_full_buffer=False)
    dismissed = threading.Event()
    threading.Thread(target=_watch, args=(listener, dismissed), daemon=True).start()
    try:
        if is_abrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        yield
    finally:
        if is_abrupt:
            signal.signal(signal.SIGINT, exit_at_once)
        _restore()
        signal.set_wakeup_fd(earlier_alarm)
        if not ends_process:
            dismissed.set()
            signal.signal(_PING, earlier_answer)
        alarm.close()


@contextlib.contextmanager
def unhurried() -> Iterator[None]:
    """For work that is due after a signal, and whose calls may be long on a busy machine."""
    _unhurried.set()
    try:
        yield
    finally:
        _unhurried.clear()


def _interrupt(number: int, _frame: object) -> NoReturn:
    _restore()
    raise KeyboardInterrupt(number)


def _restore() -> None:
    for number in _SIGNALS:
        if signal.getsignal(number) is _interrupt:
            signal.signal(number, signal.SIG_DFL)


def _watch(listener: socket.socket, dismissed: threading.Event) -> None:
    with listener:
        while (received := listener.recv(1)) and received[0] not in (signal.SIGINT, *_SIGNALS):
            pass
        # The listener stays open, as each ping is written to it too.
        while received and not dismissed.wait(_PATIENCE_SECONDS / 10):
            _thread.interrupt_main(_PING)
            try:
                _answers.get(timeout=_PATIENCE_SECONDS)
            except queue.Empty:
                if not (dismissed.is_set() or _unhurried.is_set()):
                    _end_process(received[0])


def _end_process(number: int) -> NoReturn:
    # The main thread may be stuck in a write to a full pipe, which would hold up a flush too.
    last_words = threading.Thread(target=_say_interrupted, daemon=True)
    last_words.start()
    last_words.join(_PATIENCE_SECONDS)
    files.discard_unfinished()
    os._exit(SIGNALLED + number)


def _say_interrupted() -> None:
    with contextlib.suppress(OSError, ValueError):
        print(INTERRUPTED, file=sys.stderr, flush=True)
        sys.stdout.flush()


def _leave_to_parent() -> None:
    """A sweep's workers must die when they are told to, and not alarm their parent."""
    if any(signal.getsignal(number) is _interrupt for number in _SIGNALS):
        _restore()
        signal.set_wakeup_fd(-1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
