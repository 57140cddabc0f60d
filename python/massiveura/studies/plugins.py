"""A user's own stages. They come from the command line or from Python, never from a study."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import importlib
import importlib.util
import inspect
import itertools
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from massiveura import checks, files
from massiveura.receivers.table import RECEIVERS
from massiveura.studies.experiments import detectors, messages, propagation
from massiveura.studies.experiments.links import Link
from massiveura.studies.experiments.own_code import (
    Plugin,
    Plugins,
    keywords,
    located,
    owner,
    plugin_key,
)
from massiveura.studies.experiments.parameters import text
from massiveura.studies.study import Study

# No module of this name can be imported, so the file's functions travel to workers by value.
_FILE_MODULE = "_massiveura_own_code"
# How many arguments a study itself gives each stage, before the user's keywords.
_ARGUMENTS = {"detector": 1, "receiver": 3, "channel": 2, "link": 0}


def import_own(stage: str, spec: str) -> tuple[str, Any]:
    """Load "[NAME=]FILE.py:FUNCTION" or "[NAME=]MODULE:FUNCTION", and return its name with it."""
    name, _, location = spec.partition("=") if "=" in spec else ("", "", spec)
    source, _, attribute = location.rpartition(":")
    if not source or not attribute:
        raise ValueError(f"--{stage} takes NAME=FILE.py:FUNCTION, not {checks.shown(spec)}")
    try:
        is_file = source.endswith(".py")
        module = _run_file(Path(source)) if is_file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {source}: {located(error)}") from error
    if not hasattr(module, attribute):
        raise ValueError(f"{source} has no {checks.shown(attribute)}")
    return name or attribute, getattr(module, attribute)


def by_stage_and_name(own: Mapping[str, Mapping[str, Any]]) -> dict[tuple[str, str], Any]:
    """Check the names of the code that was given for each stage."""
    codes = {}
    for stage, by_name in own.items():
        for given, code in by_name.items():
            name = text(f"a {stage}'s name", given).lower()
            if name in _built_in(stage) or (stage, name) in codes or not name:
                raise ValueError(f"the {stage} name {checks.shown(given)} is taken: choose another")
            codes[stage, name] = code
    return codes


def plugins_for(study: Study, given: Mapping[tuple[str, str], Any]) -> Plugins:
    """Bind and fingerprint the user's code, once for each choice of its keywords."""
    # Other processes lack the receivers that the user has registered, so these travel too.
    registered = {name: RECEIVERS[name] for name in RECEIVERS.keys() - _built_in("receiver")}
    codes = by_stage_and_name({"receiver": registered}) | {**given}
    plugins, passed = {}, set()
    for point, (stage, name) in itertools.product(study.points(), codes):
        key = plugin_key(stage, point.settings)
        if point.settings.get(stage) == name and key not in plugins:
            plugins[key] = _plugin(stage, name, codes[stage, name], keywords(stage, point.settings))
            passed |= {each for each in point.settings if owner(each) == name}
    for name in study.named():
        if owner(name) and name not in passed:
            raise ValueError(
                f"{name} is for your own code named {checks.shown(owner(name))}, which no point "
                "runs: mend the name, or give the code, as with --channel NAME=FILE.py:FUNCTION"
            )
    return plugins


def _built_in(stage: str) -> Iterable[str]:
    if stage == "receiver":
        homes = {name: getattr(code, "__module__", None) or "" for name, code in RECEIVERS.items()}
        return [name for name, home in homes.items() if home.startswith("massiveura.")]
    if stage == "detector":
        return detectors.BUILT_IN
    return [propagation.EMULATOR if stage == "channel" else messages.OUR_LINK]


def _plugin(stage: str, name: str, code: Any, passed: Mapping[str, Any]) -> Plugin:
    if stage == "link":
        code = _as_link(name, code, passed)
        if code.payload_bits != passed.get("payload_bits", code.payload_bits):
            raise ValueError(
                f"the link {name} carries {code.payload_bits} bits, not {passed['payload_bits']}: "
                "make it with a class or function that takes payload_bits"
            )
        sizes = _plain([code.payload_bits, code.frame_length, code.slot_length])
        described = _code(code.encode) + _code(code.decode) + sizes
    elif callable(code):
        code = _with_keywords(stage, name, code, passed)
        described = _code(code)
    else:
        raise ValueError(f"the {stage} {name} must be callable, not {checks.shown(code)}")
    if stage != "detector":  # whose stored fingerprints must stay valid
        described += _arrays(code)
    return Plugin(stage, name, code, hashlib.sha256(described).hexdigest()[:16])


def _with_keywords(stage: str, name: str, function: Any, passed: Mapping[str, Any]) -> Any:
    """Bind what a study passes, spelt as `function` spells it."""
    if not passed:
        return function
    taken = list(inspect.signature(function).parameters.values())
    named = [each.name for each in taken if each.kind != each.VAR_POSITIONAL][_ARGUMENTS[stage] :]
    if any(each.kind == each.VAR_KEYWORD for each in taken):
        named = [*passed, *named]
    if not named:
        raise ValueError(f"the {stage} {name} takes no keyword {min(passed)}")
    return functools.partial(function, **files.match_keys(passed, named, f"the {stage} {name}"))


def _as_link(name: str, given: Any, passed: Mapping[str, Any]) -> Link:
    """Take an object with a `Link`'s attributes, or a class or function that makes one."""
    is_maker = inspect.isclass(given) or (callable(given) and not hasattr(given, "encode"))
    make = given if is_maker else lambda: given
    if "payload_bits" not in inspect.signature(make).parameters:  # its size is fixed
        passed = {key: value for key, value in passed.items() if key != "payload_bits"}
    make = _with_keywords("link", name, make, passed)
    try:
        made = make()
        fields = [field.name for field in dataclasses.fields(Link)]
        values: list[Any] = [getattr(made, field, None) for field in fields]
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot make the link {name}: {located(error)}") from error
    with checks.about(f"the link {name}"):
        return Link(*values)


def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(_FILE_MODULE, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[_FILE_MODULE] = importlib.util.module_from_spec(spec)
    try:
        # Not through the loader, whose cache misses an edit of equal length in the same second.
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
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
    return f"{code.co_name}:{code.co_firstlineno}:".encode() + source + _plain(_bound(routine))


def _bound(function: Any) -> list[Any]:
    """The values that a function carries with it."""
    if isinstance(function, Link):
        return _bound(function.encode) + _bound(function.decode)
    if isinstance(function, functools.partial):
        return [*_bound(function.func), *function.args, *function.keywords.values()]
    routine: Any = function if inspect.isroutine(function) else function.__call__
    if not hasattr(routine, "__code__"):
        return []
    bound = [*inspect.getclosurevars(routine).nonlocals.values(), *(routine.__defaults__ or ())]
    return [*bound, *getattr(getattr(routine, "__self__", None), "__dict__", {}).values()]


def _plain(values: Iterable[Any]) -> bytes:
    return repr([value for value in values if isinstance(value, int | float | str)]).encode()


def _arrays(code: Any) -> bytes:
    arrays = [
        each for each in _bound(code) if isinstance(each, np.ndarray) and each.dtype != object
    ]
    return b"".join(hashlib.sha256(each.tobytes()).digest() for each in arrays)
