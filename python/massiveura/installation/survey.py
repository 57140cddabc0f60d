"""The facts of an installation, as this interpreter and GNU Radio Companion's see them."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from massiveura import backend

PACKAGE = Path(__file__).resolve().parents[1]
GNURADIO = "gnuradio.gr.gr_python"
CORE = "massiveura._core"
BLOCKS = "gnuradio.massiveura"
CPP_BLOCK = "gnuradio.massiveura._blocks"
_PROBE_SECONDS = 120


@dataclass(frozen=True)
class Interpreter:
    """What probe.py found under one Python."""

    python: str
    python_version: str
    externally_managed: bool
    user_site: str | None
    system_sites: list[str]
    blas: dict[str, Any]
    modules: dict[str, dict[str, Any]]
    missing: list[str]
    gnuradio: dict[str, Any] | None

    @property
    def series(self) -> str:
        """Such as "3.11": extension modules load within one series."""
        return self.python_version.rpartition(".")[0]

    def error(self, module: str) -> str | None:
        return self.modules[module]["error"]

    def block_folders(self) -> list[Path]:
        """The folders on GRC's path that hold this module's block definitions."""
        paths = map(Path, self.gnuradio["block_paths"] if self.gnuradio else [])
        return [path for path in paths if any(path.rglob("massiveura*.block.yml"))]


@dataclass(frozen=True)
class Survey:
    here: Interpreter
    companion: Interpreter | None  # None without GNU Radio Companion
    instruction_set: str | None  # None without the C++ core
    cpu_flags: frozenset[str]
    gnuradio_pybind11: str | None


def survey() -> Survey:
    core = backend.native_core()
    cpu = Path("/proc/cpuinfo")
    return Survey(
        here=_probe([sys.executable], dict(os.environ)),
        companion=probe_companion(),
        instruction_set=core.instruction_set() if core else None,
        cpu_flags=frozenset(cpu.read_text("latin-1").split() if cpu.exists() else ()),
        gnuradio_pybind11=gnuradio_setting("--pybind"),
    )


def probe_companion() -> Interpreter | None:
    """Probe the interpreter that GRC starts under, and runs its flowgraphs with."""
    program = shutil.which("gnuradio-companion") or shutil.which("grcc")
    if program is None:
        return None
    with open(program, "rb") as script:
        first_line = script.readline(4096)
    if not first_line.startswith(b"#!") or b"python" not in first_line:
        return None
    environment = dict(os.environ)
    # The launcher of a CMake installation extends PYTHONPATH; GRC gets no such help.
    if "MASSIVEURA_USER_PYTHONPATH" in environment:
        environment["PYTHONPATH"] = environment["MASSIVEURA_USER_PYTHONPATH"]
    return _probe(shlex.split(os.fsdecode(first_line[2:])), environment)


def gnuradio_setting(option: str) -> str | None:
    """The answer of gnuradio-config-info, which does not depend on the interpreter."""
    if shutil.which("gnuradio-config-info") is None:
        return None
    done = subprocess.run(["gnuradio-config-info", option], capture_output=True)
    return os.fsdecode(done.stdout).strip() if done.returncode == 0 else None


def own_block_folder() -> Path | None:
    """This installation's block definitions: in the checkout, or under the install prefix."""
    for parent in PACKAGE.parents:
        for folder in (parent / "grc", parent / "share/gnuradio/grc/blocks"):
            if any(folder.glob("massiveura*.block.yml")):
                return folder
    return None


def own_example_folder() -> Path | None:
    """This installation's example flowgraphs, which are installed with the block definitions."""
    blocks = own_block_folder()
    places = (
        (blocks.parent / "examples", blocks.parents[1] / "examples/massiveura") if blocks else ()
    )
    return next((place for place in places if place.is_dir()), None)


def _probe(python: list[str], environment: dict[str, str]) -> Interpreter:
    command = [*python, str(Path(__file__).with_name("probe.py"))]
    try:
        done = subprocess.run(command, env=environment, capture_output=True, timeout=_PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        raise RuntimeError(f"{python[0]} hangs on importing NumPy or GNU Radio") from None
    if done.returncode != 0:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RuntimeError(
            f"{python[0]} died (status {done.returncode}) on importing NumPy, GNU Radio or"
            f" massiveura; 'python -X faulthandler {command[-1]}' shows where. {last_words}"
        )
    return Interpreter(**json.loads(done.stdout.splitlines()[-1]))
