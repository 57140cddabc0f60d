"""A user's own detectors. They come from the command line or from Python, never from a study."""

from __future__ import annotations

import functools
import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from massiveura import checks
from massiveura.studies.experiments.detectors import BUILT_IN, Observation, Plugin
from massiveura.studies.experiments.parameters import text

OwnDetector = Callable[[Observation], Any]

# No module of this name can be imported, so Dask sends the file's functions by value.
_FILE_MODULE = "_massiveura_own_detector"


def import_detector(spec: str) -> tuple[str, OwnDetector]:
    """Load "[NAME=]FILE.py:FUNCTION" or "[NAME=]MODULE:FUNCTION", and return its name with it."""
    name, _, location = spec.partition("=") if "=" in spec else ("", "", spec)
    source, _, attribute = location.rpartition(":")
    if not source or not attribute:
        raise ValueError(f"--detector takes NAME=FILE.py:FUNCTION, not {checks.shown(spec)}")
    try:
        is_file = source.endswith(".py")
        module = _run_file(Path(source)) if is_file else importlib.import_module(source)
    except Exception as error:
        raise ValueError(f"cannot load {source}: {type(error).__name__}: {error}") from error
    if not callable(getattr(module, attribute, None)):
        raise ValueError(f"{source} has no function {checks.shown(attribute)}")
    return name or attribute, getattr(module, attribute)


def as_plugins(detectors: Mapping[str, OwnDetector]) -> dict[str, Plugin]:
    plugins = {}
    for given, function in detectors.items():
        name = text("a detector's name", given).lower()
        if name in BUILT_IN or name in plugins or not name:
            raise ValueError(f"the detector name {checks.shown(given)} is taken: choose another")
        if not callable(function):
            raise ValueError(f"the detector {name} must be callable, not {checks.shown(function)}")
        plugins[name] = Plugin(function, hashlib.sha256(_code(function)).hexdigest()[:16])
    return plugins


def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(_FILE_MODULE, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[_FILE_MODULE] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    finally:
        del sys.modules[_FILE_MODULE]
    return module


def _code(function: Any) -> bytes:
    """The function's file and the numbers bound to it: an edit must not pass for the same one."""
    if isinstance(function, functools.partial):
        return _code(function.func) + _plain([*function.args, *function.keywords.values()])
    routine: Any = function if inspect.isroutine(function) else function.__call__
    code = getattr(routine, "__code__", None)
    if code is None:
        return type(function).__name__.encode()
    path = Path(code.co_filename)
    source = path.read_bytes() if path.is_file() else code.co_code + _plain(code.co_consts)
    bound = [*inspect.getclosurevars(routine).nonlocals.values(), *(routine.__defaults__ or ())]
    bound += getattr(getattr(routine, "__self__", None), "__dict__", {}).values()
    return f"{code.co_name}:{code.co_firstlineno}:".encode() + source + _plain(bound)


def _plain(values: Iterable[Any]) -> bytes:
    return repr([value for value in values if isinstance(value, int | float | str)]).encode()
