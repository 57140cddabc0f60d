"""The usual faults of an installation, each with its mend."""

import re
import shlex
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from massiveura.installation.survey import (
    BLOCKS,
    CORE,
    CPP_BLOCK,
    GNURADIO,
    PACKAGE,
    Interpreter,
    Survey,
)

_NARROW_INSTRUCTION_SETS = {"SCALAR", "EMU128", "SSE2", "SSSE3", "SSE4"}
# What OpenBLAS falls back to on a processor that is newer than it.
_OLD_OPENBLAS_KERNELS = {"katmai", "prescott", "core2", "nehalem", "sandybridge", "barcelona"}
_FIRST_PYBIND11_FOR_NUMPY_2 = (2, 12)
_OPTIONAL_PACKAGES = {"distributed"}


@dataclass(frozen=True)
class Fault:
    problem: str
    mend: str


def diagnose(found: Survey) -> list[Fault]:
    checks = (_packages, _core, _speed, _gnuradio, _companion)
    return [fault for check in checks for fault in check(found)]


def _packages(found: Survey) -> Iterator[Fault]:
    missing = [name for name in found.here.missing if name not in _OPTIONAL_PACKAGES]
    if missing:
        numpy = f"numpy=={found.here.modules['numpy']['version']}"
        yield Fault(
            f"Python packages are missing: {', '.join(missing)}.",
            _pip_install(found.here, *missing, numpy),
        )


def _core(found: Survey) -> Iterator[Fault]:
    error = found.here.error(CORE)
    if error is None:
        return
    other = re.search(r"cpython-(\d)(\d+)", " ".join(p.name for p in PACKAGE.glob("_core.*.so")))
    if other and found.here.modules[CORE]["path"] is None:
        series = f"{other[1]}.{other[2]}"
        yield Fault(
            f"Wrong interpreter: the C++ core was built for Python {series},"
            f" and this is {found.here.series}.",
            f"run it with Python {series}, or {_rebuild('g++ python3-dev')}",
        )
    else:
        yield Fault(
            f"The C++ core does not load ({error}), so the slower NumPy fallback runs.",
            _rebuild("g++ python3-dev libhwy-dev libfftw3-dev"),
        )


def _speed(found: Survey) -> Iterator[Fault]:
    blas = found.here.blas
    kernel = str(blas.get("architecture"))
    if blas.get("internal_api") == "reference":
        yield Fault(
            "NumPy runs on the reference BLAS, which is many times slower than a tuned one.",
            "sudo apt install libopenblas0-pthread",
        )
    elif kernel.lower() in _OLD_OPENBLAS_KERNELS and "avx2" in found.cpu_flags:
        yield Fault(
            f"OpenBLAS runs its slow {kernel} kernel on a processor that has AVX2.",
            "export OPENBLAS_CORETYPE=Haswell, or install a newer OpenBLAS",
        )
    if found.instruction_set in _NARROW_INSTRUCTION_SETS:
        yield Fault(
            f"The C++ core runs on {found.instruction_set}, which is slow.",
            "build with a newer compiler and Highway"
            if "avx2" in found.cpu_flags
            else "use a processor with AVX2 or NEON; a virtual machine must pass it through",
        )


def _gnuradio(found: Survey) -> Iterator[Fault]:
    here, companion = found.here, found.companion
    if here.modules[GNURADIO]["path"] is None and "No module" in str(here.error(GNURADIO)):
        if companion is not None:
            yield _wrong_interpreter(here, companion)
    elif _numpy_is_too_new(here, found.gnuradio_pybind11):
        yield _numpy_mismatch(here)
    elif here.error(GNURADIO):
        yield Fault(
            f"GNU Radio does not import: {here.error(GNURADIO)}",
            "use the Python and the NumPy that GNU Radio was built for, or reinstall it",
        )
    elif _pybind11_differs(here):
        yield Fault(
            "pybind11 mismatch: this module and GNU Radio were built with different versions"
            " of pybind11, or with different compilers, so the C++ block cannot load.",
            f"with pybind11 {found.gnuradio_pybind11} and GNU Radio's compiler, "
            + _rebuild("pybind11-dev gnuradio-dev"),
        )
    elif here.error(BLOCKS):
        yield Fault(f"The blocks do not import: {here.error(BLOCKS)}", _rebuild("gnuradio-dev"))
    elif here.error(CPP_BLOCK) and not here.error(CORE):
        yield Fault(
            f"The C++ block does not load ({here.error(CPP_BLOCK)}), so its Python twin runs.",
            _rebuild("pybind11-dev gnuradio-dev"),
        )


def _companion(found: Survey) -> Iterator[Fault]:
    companion = found.companion
    if companion is None or found.here.gnuradio is None:
        return
    link = "massiveura link-grc"
    if companion.python != found.here.python and _numpy_is_too_new(
        companion, found.gnuradio_pybind11
    ):
        yield _numpy_mismatch(companion)
    folders = companion.block_folders()
    if not folders:
        yield Fault("The blocks are not on GRC's path.", link)
        return
    if len(folders) > 1:
        yield Fault(
            f"GRC finds the blocks more than once: in {' and '.join(map(str, folders))}.",
            "uninstall the copy that you do not use",
        )
    imported = companion.modules["massiveura"]["path"]
    if companion.error(BLOCKS):
        yield Fault(
            f"GRC runs flowgraphs with {companion.python}, which cannot import the blocks.", link
        )
    elif imported and Path(imported).resolve().parent != PACKAGE:
        yield Fault(
            f"GRC runs flowgraphs with another copy, in {Path(imported).parent}.",
            f"uninstall that copy, then {link}",
        )


def _wrong_interpreter(here: Interpreter, companion: Interpreter) -> Fault:
    return Fault(
        f"Wrong interpreter for the blocks: {here.python} cannot import GNU Radio, which is"
        f" installed for {companion.python}. The library and the other commands work.",
        f"{shlex.quote(companion.python)} -m venv --system-site-packages ENV, and install into ENV",
    )


def _numpy_mismatch(python: Interpreter) -> Fault:
    numpy = python.modules["numpy"]
    return Fault(
        f"NumPy mismatch: GNU Radio was built for NumPy 1, and {python.python} imports"
        f" {numpy['version']} from {Path(numpy['path']).parent}.",
        _pip_install(python, "numpy<2"),
    )


def _numpy_is_too_new(python: Interpreter, gnuradio_pybind11: str | None) -> bool:
    if _numbers(python.modules["numpy"]["version"]) < (2,):
        return False
    if "numpy" in str(python.error(GNURADIO)).lower():
        return True
    return () < _numbers(gnuradio_pybind11) < _FIRST_PYBIND11_FOR_NUMPY_2


def _pybind11_differs(python: Interpreter) -> bool:
    if "unknown base type" in f"{python.error(CPP_BLOCK)} {python.error(BLOCKS)}":
        return True
    if python.modules[CPP_BLOCK]["path"] is None:  # only that block shares types with the others
        return False
    tables = {python.modules[name]["pybind11"] for name in (GNURADIO, CORE, CPP_BLOCK)}
    return len(tables - {None}) > 1


def _numbers(version: str | None) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version or "")[:2]))


def _pip_install(python: Interpreter, *packages: str) -> str:
    outside_apt = ["--user", "--break-system-packages"] if python.externally_managed else []
    return shlex.join([python.python, "-m", "pip", "install", *outside_apt, *packages])


def _rebuild(system_packages: str) -> str:
    if sys.platform != "linux":
        return "the C++ parts have been built on Linux only: see docs/install.md"
    setup = PACKAGE.parents[1] / "scripts/setup"
    if setup.exists():
        return f"run {shlex.quote(str(setup))}"
    return (
        f"sudo apt install {system_packages}, then install again from source"
        " (pip: --force-reinstall --no-deps --no-cache-dir; CMake: a new build folder)"
    )
