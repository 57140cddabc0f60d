"""Let `kill` and a closed terminal clean up as Ctrl-C does."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_SIGNALS = (signal.SIGTERM, signal.SIGHUP)


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Raise `KeyboardInterrupt(signal number)` on the first signal. A second one is final."""
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup's choice stands
                signal.signal(number, _interrupt)
    try:
        yield
    finally:
        _restore()


def _interrupt(number: int, _frame: object) -> NoReturn:
    _restore()
    raise KeyboardInterrupt(number)


def _restore() -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) is _interrupt:
                signal.signal(number, signal.SIG_DFL)


os.register_at_fork(after_in_child=_restore)  # a sweep's workers must die when they are told to
