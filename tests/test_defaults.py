"""The defaults and limits that the manual, --help and GRC state are those that apply."""

import argparse
import ast
import contextlib
import importlib
import inspect
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import Channel
from massiveura.studies.experiments import EXPERIMENTS

ROOT = Path(__file__).parents[1]


def test_the_manuals_defaults_of_a_study():
    text = (ROOT / "docs/studies.md").read_text("utf-8")
    tables = re.findall(r"\| parameter \| default \|.*?\n\n", text, re.DOTALL)
    compared = 0
    for kind, table in zip(["activity", "activity", "messages", "packets"], tables, strict=True):
        for names, defaults in re.findall(r"^\| (`.*?) \| (.*?) ?\|", table, re.MULTILINE):
            for name, stated in zip(names.split(", "), defaults.split(", "), strict=False):
                with contextlib.suppress(tomllib.TOMLDecodeError):  # it is told in words
                    value = tomllib.loads(f"value = {stated.strip('`')}")["value"]
                    assert EXPERIMENTS[kind].parameters[name.strip("`")].default == value, name
                    compared += 1
    assert compared > 25


@pytest.mark.parametrize("command", ["demo", "simulate", "plan", "transmit"])
def test_the_numbers_that_help_gives_as_defaults(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"massiveura.cli.{command}").add_arguments(parser)
    pairs = {
        action.dest: (action.default, float(stated[1]))
        for action in parser._actions
        if (stated := re.search(r"default: (-?[\d.e]+)\)?$", action.help or ""))
        and action.default is not None
    }
    assert pairs and not {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def test_a_block_has_the_same_defaults_in_grc_and_in_python():
    blocks, yaml = pytest.importorskip("gnuradio.massiveura"), pytest.importorskip("yaml")
    pairs = {}
    for path in ROOT.glob("grc/*.block.yml"):
        definition = yaml.safe_load(path.read_text("utf-8"))
        block = getattr(blocks, definition["id"].removeprefix("massiveura_"), None)
        arguments = inspect.signature(block).parameters if inspect.isclass(block) else {}
        for parameter in definition.get("parameters", []):
            default = getattr(arguments.get(parameter["id"]), "default", None)
            # In GRC, a mapper starts with room for the traffic source's users.
            if isinstance(default, int | float) and parameter["id"] != "max_users":
                stated = ast.literal_eval(str(parameter["default"]))
                pairs[path.name, parameter["id"]] = default, stated
    assert len(pairs) > 30
    assert not {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


@pytest.mark.parametrize(
    ("size", "use"),
    [
        ("slot length", lambda n: mu.Scheme(n, 1, [0])),
        ("slots", lambda n: mu.Scheme(2, 1, [0] * n)),
        ("payload bits", lambda n: mu.Scheme(8, 9, [0] * 227 + [9 * 228 - n])),
        ("antennas", lambda n: Channel(n, 1)),
        ("threads", lambda n: decode_silence(threads=n)),
        ("`max_paths`", lambda n: decode_silence(max_paths=n)),
        ("`max_rounds`", lambda n: decode_silence(max_rounds=n)),
    ],
)
def test_the_manuals_limits_are_the_largest_that_pass(size, use):
    text = (ROOT / "docs/api.md").read_text("utf-8").partition("## Limits")[2]
    limit = int(re.search(rf"\| {size} \| ([\d,]+) \|", text)[1].replace(",", ""))
    use(limit)
    with pytest.raises(ValueError, match=str(limit)):
        use(limit + 1)


def decode_silence(**settings):
    return mu.decode(mu.Scheme(2, 1, [0]), np.zeros((2, 1), complex), "threshold", **settings)
