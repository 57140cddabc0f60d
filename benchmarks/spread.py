"""The command on a long recording: in pieces, on one worker and on two."""

from __future__ import annotations

import itertools
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import Figures, timed
from streams import SYMBOL_RATE, Mode

from massiveura.recordings import Description, write_recording

# The command, what it hears, and the frames, packet lengths or slots of one of its tiles.
CASES = {
    "frames": ("decode", Mode("testbed", 20, 8, 6, samples_per_symbol=4), 50),
    "packets": ("decode", Mode("aloha", 20, 8, 6, samples_per_symbol=4), 50),
    "pilots": ("detect", Mode("pilots", 20, 8, 0, samples_per_symbol=4), 400),
}
TILES = 40
WAYS = {"one_worker": "--workers=1", "two_workers": "--workers=2"}


def measure(quick: bool) -> Figures:
    """The start-up and the printing are included."""
    figures: Figures = {}
    for name, (command, mode, lengths) in CASES.items():
        samples, _ = mode.record(lengths, seed=0)
        rate = SYMBOL_RATE * mode.samples_per_symbol
        known = Description(mode.scheme, rate, mode.samples_per_symbol)
        with tempfile.TemporaryDirectory() as folder:
            tiles = itertools.repeat(samples, 2 if quick else TILES)
            write_recording(Path(folder, "long"), tiles, known, "ci16")
            for way, option in WAYS.items():
                before = _processor_seconds()
                figures[f"{name}_{way}_s"], lines = _run(folder, command, option)
                figures[f"{name}_{way}_cpu_s"] = _processor_seconds() - before
                figures[f"{name}_{way}_lines"] = lines
        figures[f"{name}_speed_up"] = (
            figures[f"{name}_one_worker_s"] / figures[f"{name}_two_workers_s"]
        )
    return figures


def _run(folder: str, command: str, option: str) -> tuple[float, int]:
    """The seconds that it took, and the lines that it printed."""
    words = [sys.executable, "-m", "massiveura", command, "long", "--quiet", option]
    with tempfile.TemporaryFile() as output:
        streams = {"stdout": output, "stderr": subprocess.DEVNULL}
        _, seconds = timed(lambda: subprocess.run(words, cwd=folder, check=True, **streams))
        output.seek(0)
        return seconds, sum(1 for _ in output)


def _processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
