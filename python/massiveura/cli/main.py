"""Unsourced random access and activity detection with an antenna array."""

import argparse
import contextlib
import functools
import gc
import importlib
import io
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

from massiveura import files, memory
from massiveura._startup import INTERRUPTED, SIGNALLED
from massiveura.cli.options import as_flags, note
from massiveura.cli.signals import signals_as_interrupts
from massiveura.version import __version__

# Each is a module of this package with add_arguments(parser), run(args) and a docstring.
_COMMANDS = (
    "demo",
    "simulate",
    "sweep",
    "plan",
    "transmit",
    "decode",
    "detect",
    "merge",
    "info",
    "link-grc",
)
_OUTPUT = "standard output"
_FAILED = 1
_MISUSED = 2
_BROKEN_PIPE = SIGNALLED + 13  # SIGPIPE, which Windows does not define
# Before Python 3.14, argparse takes -1e5 and -100k for options. So they are parsed behind a rare
# space, which float() and int() pass over.
_NEGATIVE = re.compile(r"(?!-\d*\.?\d+$)-\.?\d")
_SHIELD = "\N{FIGURE SPACE}"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        message = message.replace(_SHIELD, "").replace(repr(_SHIELD)[1:-1], "")
        _report(f"{message} (see '{self.prog} --help')")
        sys.exit(_MISUSED)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status. A failure is one line on standard error."""
    words = list(sys.argv[1:] if argv is None else argv)
    spell: Callable[[str], str] = str
    try:
        _prepare_streams()
        with (
            warnings.catch_warnings(),
            files.writing_to(_OUTPUT),  # every other file has been named where it is written
            _flushing_output(),
        ):
            warnings.showwarning = lambda text, *_: note(f"massiveura: warning: {spell(str(text))}")
            args = _parse(words or ["--help"])
            spell = args.as_flags
            if argv is None:
                gc.freeze()  # walking the imported modules again and again slows a live decode
            with (
                signals_as_interrupts(ends_process=argv is None),
                _showing_log() if args.verbose else contextlib.nullcontext(),
            ):
                status: int = args.run(args)
        return status
    except KeyboardInterrupt as interrupt:
        _say_last(INTERRUPTED)
        return SIGNALLED + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    except BrokenPipeError:
        return _BROKEN_PIPE  # the reader has left, as `head` does
    except (ValueError, OSError, RuntimeError, ImportError, MemoryError) as error:
        if os.environ.get("MASSIVEURA_TRACEBACK"):
            raise
        _report(spell(_describe(error)))
        return _FAILED


def _prepare_streams() -> None:
    """Python has None for a closed stream, and the next file to be opened would take its number."""
    for name, mode in (("stdin", "r"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, stream := open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115
            os.set_inheritable(stream.fileno(), True)
    if sys.stdout is None:
        raise OSError(f"{_OUTPUT} is closed: send it to {os.devnull} if it is not wanted")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a code page lacks most scripts


@contextlib.contextmanager
def _flushing_output() -> Iterator[None]:
    """Let a fault of standard output show here, and not in Python's last flush."""
    try:
        yield
    except (Exception, SystemExit):
        _flush_output()
        raise
    _flush_output()


def _flush_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def _parse(words: Sequence[str]) -> argparse.Namespace:
    shielded = [_SHIELD + word if _NEGATIVE.match(word) else word for word in words]
    args = _parser(words).parse_args(shielded)
    return argparse.Namespace(**{name: _unshielded(value) for name, value in vars(args).items()})


def _unshielded(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_unshielded, value))
    return value.removeprefix(_SHIELD) if isinstance(value, str) else value


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(prog="massiveura", description=__doc__)
    parser.add_argument("--version", action="version", version=f"massiveura {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    # Importing only the chosen command keeps start-up short.
    names = words[:1] if words and words[0] in _COMMANDS else _COMMANDS
    for name in names:
        module = importlib.import_module(f"massiveura.cli.{name.replace('-', '_')}")
        description = (module.__doc__ or "").strip()
        subparser = subparsers.add_parser(
            name,
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(subparser)
        subparser.add_argument(
            "--verbose", action="store_true", help="log each decision, such as why a frame failed"
        )
        subparser.set_defaults(run=module.run, as_flags=functools.partial(as_flags, subparser))
    return parser


@contextlib.contextmanager
def _showing_log() -> Iterator[None]:
    logger, handler = logging.getLogger("massiveura"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(name)s: %(message)s"))
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _describe(error: Exception) -> str:
    if shortage := memory.describe_shortage(error):
        return shortage
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ImportError):
        return f"{error} ('massiveura info' checks the installation)"
    return str(error) or type(error).__name__


def _report(message: str) -> None:
    _say_last("massiveura: error: " + " ".join(line.strip() for line in message.splitlines()))


def _say_last(line: str) -> None:
    with contextlib.suppress(OSError):  # the exit status must still tell
        note(line)
