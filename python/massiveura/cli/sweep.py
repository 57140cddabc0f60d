"""Run a parameter study, and write its table and its plots.

STUDY is a TOML file, the name of a bundled study (see --list), or `all` for every bundled one.
Trials are saved as they finish: after Ctrl-C or a crash, the same command resumes.
"""

import argparse
import shlex
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from massiveura import checks
from massiveura.cli import options

_CONFIDENCE_ENDS = ("_low", "_high")
_OWN_STAGES = {
    "detector": "from one slot to the power of each column",
    "receiver": "from one frame to its messages",
    "channel": "from the users' symbols to the array's samples",
    "link": "an encoder and a decoder",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="*", metavar="STUDY")
    parser.add_argument("--list", action="store_true", help="name the bundled studies")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("results"),
        metavar="FOLDER",
        help="each study writes to FOLDER/NAME (default: results)",
    )
    parser.add_argument("--quick", action="store_true", help="a tiny run, to try the study out")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="replace a parameter, as in users=200 or antennas=[50,100], or your code's mine.k=2",
    )
    parser.add_argument("--seed", type=int, help="replace the study's seed")
    own = parser.add_argument_group("your own code, from a file or an importable module")
    for stage, meaning in _OWN_STAGES.items():
        metavar = "NAME=FILE.py:" + ("CLASS" if stage == "link" else "FUNCTION")
        own.add_argument(f"--{stage}", action="append", default=[], metavar=metavar, help=meaning)
    options.add_workers(parser, "one for each core")
    parser.add_argument(
        "--backend",
        default="auto",
        help="native or numpy, on every worker (default: native, if it is built here)",
    )
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--force", action="store_true", help="discard earlier results")
    earlier.add_argument(
        "--extend",
        action="store_true",
        help="after changing a study, keep the earlier trials that it still needs",
    )
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from massiveura import studies

    if args.list:
        titles = studies.bundled_studies()
        if args.json:
            options.print_json(titles)
        else:
            print("\n".join(f"{name:18} {title}" for name, title in titles.items()))
        return 0
    if not args.studies:
        raise ValueError("name a study file or a bundled study: --list shows them")
    is_all = [name.lower() for name in args.studies] == ["all"]
    sources = list(studies.bundled_studies()) if is_all else args.studies
    overrides = dict(map(_setting, args.set))
    loaded = [studies.load_study(each, args.quick, overrides, args.seed) for each in sources]
    own: dict[str, Any] = {
        f"{stage}s": _own_code(stage, getattr(args, stage)) for stage in _OWN_STAGES
    }
    folders = [args.output / _folder_name(study.name, args.quick) for study in loaded]
    if len(set(folders)) < len(folders):
        raise ValueError("two studies have the same name, and so the same folder: rename one")

    for source, study, folder in zip(sources, loaded, folders, strict=True):
        rows = studies.sweep(
            study,
            folder,
            workers=args.workers,
            scheduler=args.scheduler,
            backend=args.backend,
            force=args.force,
            extend=args.extend,
            progress=True,
            command=_command(source, args),
            **own,
        )
        if args.json:
            options.print_json({"study": study.name, "folder": str(folder), "results": rows})
        else:
            _print_table(rows)
        options.note(f"wrote results.csv, run.json and plot.png, .pdf and .svg to {folder}")
    return 0


def _own_code(stage: str, specs: Sequence[str]) -> dict[str, Any]:
    from massiveura.receivers.table import receiver_names
    from massiveura.studies.plugins import import_own

    for spec in specs:
        if stage == "receiver" and spec.lower() in receiver_names():
            raise ValueError(f"--receiver loads your own: choose ours with --set receiver={spec}")
    loaded = dict(import_own(stage, spec) for spec in specs)
    if len(loaded) < len(specs):
        raise ValueError(f"two {stage}s have the same name: write NAME=FILE.py:FUNCTION")
    return loaded


def _folder_name(study: str, quick: bool) -> str:
    # A file called "...toml" must not lead out of the output folder.
    return (study.strip(".") or "study") + ("-quick" if quick else "")


def _setting(text: str) -> tuple[str, Any]:
    """Read NAME=VALUE, where VALUE is as in TOML, but words and lists need no marks."""
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE, not {checks.shown(text)}")
    parsed = _toml_value(value)
    if parsed is value and ("," in value or value.startswith("[")):
        parsed = [_toml_value(each.strip()) for each in value.strip("[]").split(",")]
    return name, parsed


def _toml_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _command(source: str, args: argparse.Namespace) -> str:
    """The command that repeats one study's numbers; where it ran does not matter to them."""
    words = ["massiveura", "sweep", source, *["--quick"] * args.quick]
    for option in ("set", *_OWN_STAGES):
        words += [word for value in getattr(args, option) for word in (f"--{option}", value)]
    if args.seed is not None:
        words += ["--seed", str(args.seed)]
    if args.backend != "auto":
        words += ["--backend", args.backend]
    return shlex.join(words)


def _varies(rows: Sequence[dict[str, Any]], name: str) -> bool:
    """A user's own link leaves our scheme's parameters empty, which is no change of them."""
    from massiveura.studies.experiments.messages import OUR_LINK

    applies = [
        row for row in rows if row[name] is not None or row.get("link", OUR_LINK) == OUR_LINK
    ]
    return len({str(row[name]) for row in applies}) > 1


def _print_table(rows: Sequence[dict[str, Any]]) -> None:
    """The results without their constant parameters and all but the main interval."""
    from massiveura.studies.output import as_text, columns, upper_bound

    def cell(row: dict[str, Any], name: str) -> str:
        bound = upper_bound(row, name)
        return f"0 (<{bound:.2g})" if bound else options.printable(as_text(row.get(name), 4))

    names = columns(rows)
    first_result = names.index("trials")
    varying = [n for n in names[:first_result] if _varies(rows, n)]
    ends = [name for name in names if name.endswith(_CONFIDENCE_ENDS)]
    shown = varying + [name for name in names[first_result:] if name not in ends[2:]]
    header = [name.rpartition("_")[2] if name in ends else name for name in shown]
    lines = [header, *([cell(row, name) for name in shown] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    encoding = sys.stdout.encoding or "utf-8"  # a label may hold more than the terminal can show
    for line in lines:
        text = "  ".join(map(str.ljust, line, widths)).rstrip()
        print(text.encode(encoding, "backslashreplace").decode(encoding))
