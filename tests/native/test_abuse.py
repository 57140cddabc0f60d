"""No input from Python crashes the C++ core. scripts/sanitize runs this under sanitizers too."""

import inspect
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura import _core
from massiveura.channel import Channel, random_payloads


def entry_points(owner, prefix=""):
    for name, member in vars(owner).items():
        if name.startswith("_"):
            continue
        if inspect.ismodule(member) or inspect.isclass(member):
            yield from entry_points(member, f"{prefix}{name}.")
        has_constructor = inspect.isclass(member) and "self:" in (member.__init__.__doc__ or "")
        if has_constructor or inspect.isroutine(member) or isinstance(member, property):
            yield prefix + name


@pytest.mark.parametrize("seed", [1, 2])
def test_spoilt_arguments_raise_or_return(seed):
    program = Path(__file__).with_name("abuse_core.py")
    done = subprocess.run(
        [sys.executable, program, str(seed), "300"], capture_output=True, text=True
    )
    *_, last_line = ["", *done.stdout.splitlines()]
    assert done.returncode == 0, f"{last_line}\n{done.stderr}"
    counts = json.loads(last_line)
    # Whatever is added to the module must be added to the abuse.
    assert set(counts["accepted"]) == set(entry_points(_core))
    assert sum(counts["refused"].values()) > 500


@pytest.mark.parametrize("codebook", ["dft", "sphere"])
@pytest.mark.parametrize("receiver", ["list", "threshold"])
def test_python_threads_share_a_scheme(codebook, receiver):
    scheme = mu.Scheme(32, 8, [0, 4, 4, 4, 4, 8, 8], codebook)
    channel = Channel(64, scheme.slot_length, scheme.slots)

    def decodes(frame):
        sent = random_payloads(np.random.default_rng(frame), scheme, 5)
        samples = channel.receive(scheme.encode(sent), frame)
        result = mu.decode(scheme, samples, receiver=receiver, backend="native", threads=3)
        return set(sent) <= set(result.payloads)

    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(decodes, range(6)))
