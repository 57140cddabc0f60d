"""Calling a user's code, so that a fault in it is shown with its file and line."""

from __future__ import annotations

import functools
import inspect
import sysconfig
import traceback
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from massiveura import checks

Answer = TypeVar("Answer")

# Each is a parameter of a study, and an option of the command.
STAGES = ("detector", "receiver", "channel", "link")

_PACKAGE = Path(__file__).parents[2]
_GENERATED = ("<frozen", "<__array_function__")  # by Python and NumPy, without a file
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


class Plugin(NamedTuple):
    """A user's stand-in for one stage, and a digest that changes with its code."""

    stage: str
    name: str
    code: Any
    fingerprint: str

    def call(
        self, function: Callable[..., Any], *arguments: Any, check: Callable[[Any], Answer]
    ) -> Answer:
        """Call `code` or a method of it, and pass the answer through `check`."""
        who = f"the {self.stage} {self.name}"
        try:
            answer = function(*arguments)
        except (Exception, SystemExit) as error:
            raise RuntimeError(f"{who} raised {located(error)}") from error
        try:
            return check(answer)
        except ValueError as error:
            raise ValueError(f"what {who} returned {error}{_definition(function)}") from None


Plugins = Mapping[tuple[str, str], Plugin]  # by `plugin_key`


def owner(parameter: str) -> str:
    """NAME, if this is the parameter NAME.KEYWORD of a user's code; else nothing."""
    return parameter.rpartition(".")[0]


def keywords(stage: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """What a point passes to the user's code for `stage`."""
    own = [name for name in sorted(settings) if owner(name) == settings.get(stage)]
    passed = {name.rpartition(".")[2]: settings[name] for name in own}
    if stage == "link" and settings.get("payload_bits"):
        return {"payload_bits": settings["payload_bits"]} | passed
    return passed


def plugin_key(stage: str, settings: Mapping[str, Any]) -> tuple[str, str]:
    """Each choice of keywords makes a plugin of its own."""
    return stage, f"{settings.get(stage)} {keywords(stage, settings)}"


def refuse_unknown(stage: str, name: str, built_in: Iterable[str], plugin: Plugin | None) -> None:
    """Refuse a name that is neither ours nor the user's."""
    ours = list(built_in)
    if name not in ours and plugin is None:
        raise ValueError(
            f"unknown {stage} {checks.shown(name)}; did you mean "
            f"{checks.did_you_mean(name, ours)!r}? A study file cannot load code: "
            f"give your own with --{stage} NAME=FILE.py:FUNCTION"
        )


def located(error: BaseException) -> str:
    """The error in one line, with the innermost place in the user's own files."""
    kind = type(error).__name__
    if isinstance(error, SyntaxError) and error.filename:
        return f"{kind}: {error.msg} ({error.filename}, line {error.lineno})"
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if _is_foreign(each.filename)
    ]
    # Where all of it is installed, the user's is the package that we called.
    own = [frame for frame in frames if not _is_installed(frame.filename)] or frames[:1]
    place = f" ({own[-1].filename}, line {own[-1].lineno}, in {own[-1].name})" if own else ""
    return f"{kind}: {error}{place}"


def _is_foreign(filename: str) -> bool:
    """Whether the file is neither ours nor Python's."""
    path = Path(filename)
    is_pythons = path.is_relative_to(sysconfig.get_path("stdlib")) and not _is_installed(filename)
    return not (is_pythons or path.is_relative_to(_PACKAGE) or filename.startswith(_GENERATED))


def _is_installed(filename: str) -> bool:
    return bool(_LIBRARY_FOLDERS.intersection(Path(filename).parts))


def _definition(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    code = getattr(function if inspect.isroutine(function) else function.__call__, "__code__", None)
    return f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
