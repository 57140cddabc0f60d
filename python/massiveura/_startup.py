"""Let Ctrl-C end the command at once while there is nothing to clean up.

The package imports this first, since its other imports are most of the command's start-up. In one
of those a KeyboardInterrupt gives a traceback, or is lost. Other programs are left alone.
"""

import os
import signal
import sys

INTERRUPTED = "massiveura: interrupted"
SIGNALLED = 128  # as in a shell, the exit status is this plus the signal's number


def exit_at_once(number: int, _frame: object) -> None:
    try:
        os.write(2, f"{INTERRUPTED}\n".encode())
    finally:
        os._exit(SIGNALLED + number)


def _is_command() -> bool:
    """Before the arguments stands the script, or the module that -m is still looking for."""
    program = "".join(sys.orig_argv[-len(sys.argv) :][:1])
    return os.path.basename(program) in ("massiveura", "massiveura.exe", "-mmassiveura")


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, exit_at_once)
