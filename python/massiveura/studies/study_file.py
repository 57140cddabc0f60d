"""Reading a study file. It holds values only: nothing in it names code or an output path."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from massiveura import checks, files
from massiveura.studies.experiments import EXPERIMENTS
from massiveura.studies.experiments.own_code import owner
from massiveura.studies.experiments.parameters import (
    OF_OWN_CODE,
    STOPPING,
    Parameter,
    real,
    switch,
    text,
)
from massiveura.studies.output import as_text
from massiveura.studies.sampling import REQUIRED
from massiveura.studies.study import MAX_POINTS, Group, Plot, Point, Search, Study

VERSION = 1

_BUNDLED = Path(__file__).with_name("bundled")
_MAX_BYTES = 1 << 20  # a limit on input
_QUICK_KEYS = ("parameters", "cases", "curves", "search", "published")
_KEYS = ("version", "title", "experiment", "seed", "plot", "quick", *_QUICK_KEYS)
_QUICK_TRIALS = {"min_trials": 2, "max_trials": 2}
_FIELD = re.compile(r"\{([\w.]+)\}")
_SEARCH = {
    "target": real(None, 1e-9, 1),
    "low_db": real(None, -100, 100),
    "high_db": real(None, -100, 100),
    "step_db": real(None, 0.01, 100),
}


def bundled_studies() -> dict[str, str]:
    """The name and the title of each study that comes with the package."""
    return {name: load_study(name).title for name in _bundled_names()}


def load_study(
    source: files.PathLike | Mapping[str, Any],
    quick: bool = False,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> Study:
    """Read a study: a bundled one by name, a TOML file, or the same content as a dictionary.

    `quick` applies its [quick] table and two trials a point. `overrides` replaces parameters
    wherever the study sets them, and `seed` its seed.
    """
    if isinstance(source, Mapping):
        name, where, folder, table = "study", "study", Path(), source
    else:
        path = _find(source)
        name, folder, table = path.stem, path.parent, files.read_toml(path, _MAX_BYTES)
        where = str(source)
    with checks.about(where):
        study = _Reader(table, quick, overrides or {}).study(name, folder)
    if seed is None:
        return study
    return dataclasses.replace(study, seed=checks.integer("seed", seed, 0, checks.MAX_SEED))


def _bundled_names() -> list[str]:
    return [path.stem for path in sorted(_BUNDLED.glob("*.toml"))]


def _find(source: files.PathLike) -> Path:
    path, bundled = Path(source), _bundled_names()
    name = str(source).strip().lower().replace("_", "-")
    if name in bundled:
        return _BUNDLED / f"{name}.toml"
    if path.exists():
        return path
    nearest = "" if path.suffix else f"; did you mean {checks.did_you_mean(name, bundled)!r}?"
    raise ValueError(f"{checks.shown(str(source))} is neither a file nor a bundled study{nearest}")


class _Reader:
    def __init__(self, table: Mapping[str, Any], quick: bool, overrides: Mapping[str, Any]) -> None:
        _check_version(table)
        _check_placement(table)
        self._table = _table(table, _KEYS, "top level")
        if "experiment" not in self._table:
            raise ValueError(f"the key experiment is missing: give one of {', '.join(EXPERIMENTS)}")
        self._experiment = checks.choice("experiment", self._table["experiment"], EXPERIMENTS)
        self._valid = EXPERIMENTS[self._experiment].parameters
        self._parameters = self._values(self._table.get("parameters", {}), "[parameters]")
        self._overrides = self._values(overrides, "--set")

        # The quick table is checked even when it is not used.
        changes = _table(self._table.get("quick", {}), _QUICK_KEYS, "[quick]")
        quick_parameters = self._values(changes.pop("parameters", {}), "[quick.parameters]")
        if quick:
            self._table |= changes
            self._parameters |= quick_parameters
            self._overrides = self._values(_QUICK_TRIALS, "[quick]") | self._overrides

    def study(self, name: str, folder: Path) -> Study:
        search = self._search()
        study = Study(
            name=name,
            title=text("title", self._table["title"]) if "title" in self._table else name,
            experiment=self._experiment,
            seed=checks.integer("seed", self._table.get("seed", 0), 0, checks.MAX_SEED),
            parameters=self._parameters | self._overrides,
            cases=self._groups("cases"),
            curves=self._groups("curves"),
            search=search,
            plot=Plot(),
            published=tuple(self._published()),
            folder=folder,
        )
        points = study.points()
        if search and any("ebn0_db" in point.settings for point in points):
            raise ValueError("[search] finds ebn0_db: leave it out of the parameters")
        title, plot = self._title(study.title, points), self._plot(study.named())
        return dataclasses.replace(study, title=title, plot=plot)

    def _title(self, written: str, points: list[Point]) -> str:
        """Fill in each {parameter}, and name the other overrides, which may outdate the words."""

        def shown(name: str) -> str:
            default = self._valid.get(name, OF_OWN_CODE).default
            values = (as_text(point.settings.get(name, default)) for point in points)
            return "/".join(filter(None, dict.fromkeys(values)))

        known = {*self._valid, *(name for point in points for name in point.settings)}
        title = _FIELD.sub(
            lambda field: shown(field[1]) if field[1] in known else field[0], written
        )
        others = [
            f"{name} = {as_text(values[0])}"
            for name, values in self._overrides.items()
            if len(values) == 1 and name not in (*STOPPING, *_FIELD.findall(written))
        ]
        return f"{title}, with {', '.join(others)}" if others else title

    def _values(self, table: Any, where: str) -> dict[str, list[Any]]:
        return {
            name: _swept(f"{name} in {where}", value, self._valid.get(name, OF_OWN_CODE))
            for name, value in _settings(table, self._valid, where).items()
        }

    def _groups(self, key: str) -> tuple[Group, ...]:
        groups, where = [], f"[[{key}]]"
        for entry in self._entries(key, ("label", *self._valid)):
            label = text(f"label in {where}", entry.pop("label", ""))
            values = self._values(entry, where)
            kept = {name: each for name, each in values.items() if name not in self._overrides}
            groups.append(Group(label, kept))
        return tuple(groups) or (Group("", {}),)

    def _entries(self, key: str, valid: Iterable[str]) -> list[dict[str, Any]]:
        entries = self._table.get(key, [])
        if not isinstance(entries, list):
            raise ValueError(f"{key} must be a list of tables: write [[{key}]] above each")
        return [_settings(entry, valid, f"[[{key}]]") for entry in entries]

    def _search(self) -> Search | None:
        if "search" not in self._table:
            return None
        if "ebn0_db" not in self._valid:
            raise ValueError('[search] needs experiment = "messages" or "packets"')
        given = _table(self._table["search"], _SEARCH, "[search]")
        search = Search(**{key: _SEARCH[key].check(key, value) for key, value in given.items()})
        if search.low_db >= search.high_db:
            raise ValueError("low_db must be below high_db in [search]")
        return search

    def _results(self) -> list[str]:
        searched = [REQUIRED] if "search" in self._table else []
        return [*EXPERIMENTS[self._experiment].metrics, *searched]

    def _plot(self, named: Iterable[str]) -> Plot:
        columns = ("case", "curve", "trials", *self._valid, *named, *self._results())
        keys = [field.name for field in dataclasses.fields(Plot)]
        plot = _table(self._table.get("plot", {}), keys, "[plot]")
        for key, value in plot.items():
            if key in ("x", "panels"):
                names = value if isinstance(value, list) else [value]
                checks.integer(f"the number of names in {key}", len(names), 1, 2)
                plot[key] = tuple(_column(key, name, columns) for name in names)
            elif key == "slope":
                plot[key] = real(None, -10, 10).check(key, value)
            elif key in ("log_x", "log_y"):
                plot[key] = switch(False).check(key, value)
            else:
                is_result = key == "colour" or (key == "y" and "colour" not in plot)
                plot[key] = _column(key, value, self._results() if is_result else columns)
        if "colour" in plot and not {"x", "y"} <= plot.keys():
            raise ValueError("colour draws a map: give x and y in [plot] too")
        return Plot(**plot)

    def _published(self) -> list[dict[str, Any]]:
        rows = []
        for entry in self._entries("published", ("label", "case", *self._valid, *self._results())):
            labels = {"curve": text("label", entry.pop("label", "published"))}
            labels["case"] = text("case", entry.pop("case", ""))
            columns = {
                name: _swept(name, value, self._valid.get(name, Parameter(None, checks.finite)))
                for name, value in entry.items()
            }
            count = max(map(len, columns.values()), default=0)
            if any(len(column) not in (1, count) for column in columns.values()):
                raise ValueError("the lists of one [[published]] table must be equally long")
            for index in range(count):
                rows.append(
                    labels | {key: each[index % len(each)] for key, each in columns.items()}
                )
        checks.integer("the number of published points", len(rows), 0, MAX_POINTS)
        return rows


def _check_version(table: Mapping[str, Any]) -> None:
    """Comes first, since a newer version may well have keys that this one lacks."""
    for key, value in table.items():
        if str(key).lower() == "version" and checks.integer("version", value, 1) > VERSION:
            raise ValueError(
                f"study file version {value} is newer than version {VERSION}, "
                "which this massiveura reads: upgrade it"
            )


def _check_placement(table: Mapping[str, Any]) -> None:
    for key in table:
        if any(str(key).lower() in each.parameters for each in EXPERIMENTS.values()):
            raise ValueError(f"{checks.shown(key)} is a parameter: move it below [parameters]")


def _table(value: Any, valid: Iterable[str], where: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{where} must be a table of keys and values, not {checks.shown(value)}")
    return files.match_keys(value, valid, where)


def _settings(value: Any, valid: Iterable[str], where: str) -> dict[str, Any]:
    """A `_table` that may also hold NAME.KEYWORD, which TOML reads as a table in the table."""
    if not isinstance(value, Mapping):
        return _table(value, valid, where)
    flat: dict[Any, Any] = {}
    for key, each in value.items():
        if isinstance(each, Mapping) and each:
            flat |= {f"{key}.{keyword}": inner for keyword, inner in each.items()}
        else:
            flat[key] = each
    own = [text("a key", key).lower() for key in flat if owner(str(key).strip())]
    return _table(flat, [*valid, *own], where)


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list | tuple | range) and value else 0


def _swept(name: str, value: Any, parameter: Parameter) -> list[Any]:
    """The values that a parameter runs through: those of a list, or just the one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    is_sweep = isinstance(value, list | tuple | range)
    if is_sweep:
        checks.integer(f"the number of values of {name}", len(value), 1, MAX_POINTS)
        is_sweep = _depth(value) != parameter.depth
    return [parameter.check(name, each) for each in (value if is_sweep else [value])]


def _column(key: str, name: Any, valid: Iterable[str]) -> str:
    (column,) = files.match_keys({text(key, name): None}, valid, f"{key} in [plot]")
    return column
