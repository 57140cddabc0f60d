"""Describe this installation, and diagnose its faults.

Names the back end, the instruction set, NumPy's BLAS and GNU Radio, then lists what is
wrong or slow, each with its mend.
"""

import argparse
from dataclasses import asdict

from massiveura import backend
from massiveura.cli import options
from massiveura.installation.faults import diagnose
from massiveura.installation.survey import (
    BLOCKS,
    CPP_BLOCK,
    PACKAGE,
    Survey,
    own_example_folder,
    survey,
)
from massiveura.version import __version__

_BLAS_NAMES = {"openblas": "OpenBLAS", "mkl": "MKL", "blis": "BLIS", "flexiblas": "FlexiBLAS"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    found = survey()
    facts, faults = _facts(found), diagnose(found)
    if args.json:
        keyed = {label.lower().replace(" ", "_"): value for label, value in facts.items()}
        options.print_json({**keyed, "faults": [asdict(fault) for fault in faults]})
        return 0
    for label, value in facts.items():
        print(options.printable(f"{label:<16} {'none' if value is None else value}"))
    for fault in faults:
        print(f"\nwarning: {options.printable(fault.problem)}")
        print(f"   mend: {options.printable(fault.mend)}")
    if not faults:
        print("\nNo faults found.")
    return 0


def _facts(found: Survey) -> dict[str, object]:
    here = found.here
    block = None if here.error(BLOCKS) else "Python" if here.error(CPP_BLOCK) else "C++"
    folders = found.companion.block_folders() if found.companion else []
    return {
        "version": __version__,
        "location": str(PACKAGE),
        "Python": f"{here.python_version} ({here.python})",
        "NumPy": here.modules["numpy"]["version"],
        "BLAS": _blas(found),
        "backend": "native" if found.instruction_set else "numpy",
        "instruction set": found.instruction_set,
        "threads": backend.thread_count(None),
        "GNU Radio": here.gnuradio["version"] if here.gnuradio else None,
        "detector block": block,
        "GRC blocks": str(folders[0]) if folders else None,
        "examples": str(examples) if (examples := own_example_folder()) else None,
        "Dask": None if "distributed" in here.missing else "installed",
    }


def _blas(found: Survey) -> str:
    blas = found.here.blas
    name = blas.get("internal_api", "unknown")
    kernel = f"({blas['architecture']} kernel)" if blas.get("architecture") else None
    return " ".join(filter(None, [_BLAS_NAMES.get(name, name), blas.get("version"), kernel]))
