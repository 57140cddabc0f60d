"""Put a seeded sample of small faults into the Python source, and see which the tests catch.

The suite first runs once, to learn which tests run which lines. All work is on copies in
build/mutate, where the same command takes it up again while python/ and tests/ are unchanged.
"""

import argparse
import json
import signal
import sys
from pathlib import Path

from filelock import FileLock

from mutation import copies, mutants, reach, trial

ROOT = Path(__file__).resolve().parents[2]
_NAMED_TESTS = 5  # of a survivor; verdicts.json has them all


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/mutate", description=__doc__)
    add = parser.add_argument
    add("paths", nargs="*", default=["python"], help="files or folders to mutate (python)")
    add("--seed", type=int, default=1, help="chooses the sample (1)")
    add("--count", type=int, default=60, help="of mutants (60)")
    add("--budget", type=float, default=30, help="CPU seconds of tests for each mutant (30)")
    add("--checkout", type=Path, default=ROOT, help="another one that is built, such as a release")
    return parser.parse_args()


def main() -> None:
    args = parse_arguments()
    checkout = args.checkout.resolve()
    sources = {
        str(path): (checkout / path).read_text("utf-8")
        for path in copies.files_of(checkout)
        if path.parts[0] == "python" and path.suffix == ".py"
    }
    targets = {}
    for given in args.paths:
        within = [path for path in sources if (checkout / path).is_relative_to(checkout / given)]
        if not within:
            sys.exit(f"scripts/mutate: {given} holds none of the Python source in python/")
        targets |= {path: sources[path] for path in within}
    sample = list(mutants.sample(targets, args.seed, args.count))
    if not sample:
        sys.exit("scripts/mutate: there is nothing to mutate")
    folder = ROOT / "build/mutate" / copies.fingerprint(checkout)
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        copies.make_copy(checkout, folder / "mutated")
        reach.record(checkout, folder / "probed", sources)
        caught = try_all(folder, sample, reach.Reach(folder / "probed", sources), args.budget)
    print(f"Caught {caught} of {len(sample)} mutants ({caught / len(sample):.0%}).")


def try_all(folder: Path, sample: list[mutants.Mutant], known: reach.Reach, budget: float) -> int:
    """Return how many are caught. A survivor of an earlier run meets only tests new to it."""
    file = folder / "verdicts.json"
    verdicts = json.loads(file.read_text("utf-8")) if file.exists() else {}
    caught = 0
    for number, mutant in enumerate(sample, 1):
        verdict = verdicts.setdefault(mutant.diff, {"catcher": None, "tried": []})
        covering = known.covering(mutant.path, mutant.line)
        if not verdict["catcher"]:
            tests = trial.within_budget(covering, budget)
            tests = [test for test in tests if test.name not in verdict["tried"]]
            verdict["catcher"] = trial.catcher(folder / "mutated", mutant, tests)
            verdict["tried"] += [test.name for test in tests]
            file.with_suffix(".new").write_text(json.dumps(verdicts, indent=1), "utf-8")
            file.with_suffix(".new").replace(file)
        place, tried = f"{number}. {mutant.path}:{mutant.line}", verdict["tried"]
        if verdict["catcher"]:
            caught += 1
            print(f"{place} caught by {verdict['catcher']}", flush=True)
        else:
            print(f"{place} SURVIVED {len(tried)} of the {len(covering)} tests that run it")
            print(*(f"    {name}\n" for name in tried[:_NAMED_TESTS]), sep="", end="")
            print(mutant.diff, flush=True)
    return caught


if __name__ == "__main__":
    # A background job starts deaf to Ctrl-C, and the tests that send it would inherit that.
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.default_int_handler)
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("scripts/mutate: stopped; the same command goes on from here")
