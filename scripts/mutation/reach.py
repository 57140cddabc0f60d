"""Which tests run which statements, from one run of the suite on a copy with probes in it."""

import ast
import itertools
import json
import re
from dataclasses import dataclass
from pathlib import Path

from mutation.copies import PLUGINS, make_copy, start_pytest

_LEAST_SECONDS = 0.2  # chosen: tests quicker than this count as equally quick
# By its path, since `massiveura info` also runs some of the source in GRC's Python.
_IMPORT = """
import sys
sys.path.append({!r})
from mutation import probe as __probe__
sys.path.pop()
"""


@dataclass(frozen=True)
class Test:
    """Times are in seconds. `fixtures` has the CPU time of those that it shares with others."""

    name: str
    cpu: float
    wall: float
    fixtures: dict[str, float]
    lines: frozenset[int]


class Reach:
    """Tests that fail or are skipped without any mutant are left out."""

    def __init__(self, copy: Path, sources: dict[str, str]) -> None:
        self._sources, self._first_bytes = sources, first_bytes(sources)
        records = map(json.loads, (copy / "tests.jsonl").read_text("utf-8").splitlines())
        self.tests = [
            Test(**record | {"lines": frozenset(record["lines"])})
            for record in records
            if record.pop("passed")
        ]

    def covering(self, path: str, line: int) -> list[Test]:
        """The tests that a fault in this line could fail, those that promise most a second first.

        A test is taken to look the closer at a module, the more of its lines lie there.
        """
        first = self._first_bytes[path]
        module = set(range(first, first + _length(self._sources[path])))
        statement, is_probed = _statement_at(self._sources[path], line)
        if isinstance(statement, ast.FunctionDef):  # a default argument
            tests = self._running({first + inner.lineno for inner in statement.body})
        elif is_probed:
            tests = self._running({first + statement.lineno})
        else:  # a constant, which any import sets
            tests = self._running(self._uses(path, statement)) or self._running(module)

        def promise(test: Test) -> float:
            seconds = _LEAST_SECONDS + test.cpu + sum(test.fixtures.values())
            return (1 + len(test.lines & module)) / len(test.lines) / seconds

        return sorted(tests, key=promise, reverse=True)

    def _running(self, lines: set[int]) -> list[Test]:
        return [test for test in self.tests if not lines.isdisjoint(test.lines)]

    def _uses(self, path: str, assignment: ast.stmt) -> set[int]:
        """The statements that name what is assigned: anywhere, if it is a public constant."""
        name = re.split(r"\W", ast.unparse(assignment))[0]
        paths = self._sources if name[:1].isupper() else [path]
        return {
            self._first_bytes[user] + _statement_at(self._sources[user], number)[0].lineno
            for user in paths
            for number, text in enumerate(self._sources[user].splitlines(), 1)
            if re.search(rf"\b{name}\b", text.partition("#")[0])
        }


def _statement_at(text: str, line: int) -> tuple[ast.stmt, bool]:
    """The innermost statement at this line, and whether it is in a function."""
    statements = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.stmt)]
    around = [each for each in statements if each.lineno <= line <= (each.end_lineno or 0)]
    # A decorator lies before its statement.
    around = around or [next(each for each in statements if each.lineno > line)]
    return around[-1], any(isinstance(each, ast.FunctionDef) for each in around)


def _length(text: str) -> int:
    """Lines count from 1, and the last may lack its end."""
    return text.count("\n") + 2


def first_bytes(sources: dict[str, str]) -> dict[str, int]:
    """Where each file's lines start among the probe's bytes."""
    lengths = map(_length, sources.values())
    return dict(zip(sources, itertools.accumulate(lengths, initial=0), strict=False))


def with_probes(text: str, first_byte: int, plugins: Path) -> str:
    """The module, with a probe before each statement of its functions."""
    module = ast.parse(text)
    functions = [node for node in ast.walk(module) if isinstance(node, ast.FunctionDef)]
    for node in {node for function in functions for node in ast.walk(function)}:
        for field in ("body", "orelse", "finalbody"):
            if isinstance(block := getattr(node, field, None), list):
                probed = []
                for statement in block:
                    probe = ast.parse(f"__probe__.ran[{first_byte + statement.lineno}] = 1").body[0]
                    probed += [statement, probe] if is_docstring(statement) else [probe, statement]
                setattr(node, field, probed)
    if functions:
        heading = sum(
            is_docstring(statement) or getattr(statement, "module", "") == "__future__"
            for statement in module.body[:2]
        )
        module.body[heading:heading] = ast.parse(_IMPORT.format(str(plugins))).body
    return ast.unparse(module)


def is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def record(checkout: Path, copy: Path, sources: dict[str, str], jobs: int) -> None:
    """Run the tests that the copy's journal does not have yet."""
    if (copy / "complete").exists():
        return
    make_copy(checkout, copy)
    for path, first_byte in first_bytes(sources).items():
        (copy / path).write_text(with_probes(sources[path], first_byte, copy / PLUGINS), "utf-8")
    size = sum(map(_length, sources.values()))
    for worker in ("", *(f"gw{job}" for job in range(jobs))):
        (copy / PLUGINS / f"mutation/ran{worker}").write_bytes(bytes(size))
    arguments = f"-q --tb=line -n {jobs} --dist loadfile -p mutation.recorder".split()
    if start_pytest(copy, *arguments).wait() not in (
        0,
        1,
        5,
    ):  # all passed, some failed, none was left
        raise SystemExit("scripts/mutate: the tests did not run to their end")
    (copy / "complete").touch()
