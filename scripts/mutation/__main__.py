"""Put a seeded sample of small faults into the Python source, and see which the tests catch.

The suite first runs once, to learn which tests run which lines. All work is on copies in
build/mutate, where the same command takes it up again while python/ and tests/ are unchanged.
"""

import argparse
import json
import signal
import sys
from multiprocessing.pool import ThreadPool
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import psutil
from filelock import FileLock

from mutation import copies, mutants, reach, trial

ROOT = Path(__file__).resolve().parents[2]
_ENDINGS = (signal.SIGINT, signal.SIGTERM)
_NAMED_TESTS = 5  # of a survivor; verdicts.json has them all


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/mutate", description=__doc__)
    add = parser.add_argument
    add("paths", nargs="*", default=["python"], help="files or folders to mutate (python)")
    add("--seed", type=int, default=1, help="chooses the sample (1)")
    add("--count", type=int, default=60, help="of mutants (60)")
    add("--budget", type=float, default=30, help="CPU seconds of tests for each mutant (30)")
    add("--jobs", type=int, default=min(psutil.cpu_count(), 8), help="(one a core, up to 8)")
    add("--checkout", type=Path, default=ROOT, help="another one that is built, such as a release")
    args = parser.parse_args()
    if min(args.count, args.jobs) < 1:
        parser.error("--count and --jobs must be at least 1")
    return args


def main() -> None:
    args = parse_arguments()
    checkout = args.checkout.resolve()
    sources = {
        str(path): (checkout / path).read_text("utf-8")
        for path in copies.files_of(checkout)
        if path.parts[0] == "python" and path.suffix == ".py"
    }
    targets: dict[str, str] = {}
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
        idle: SimpleQueue[Path] = SimpleQueue()
        for job in range(args.jobs):
            copies.make_copy(checkout, folder / f"mutated{job}")
            idle.put(folder / f"mutated{job}")
        reach.record(checkout, folder / "probed", sources, args.jobs)
        known = reach.Reach(folder / "probed", sources)
        caught = try_all(sample, known, idle, args.budget, folder / "verdicts.json")
    print(f"Caught {caught} of {len(sample)} mutants ({caught / len(sample):.0%}).")


def try_all(
    sample: list[mutants.Mutant],
    known: reach.Reach,
    idle: SimpleQueue[Path],
    budget: float,
    file: Path,
) -> int:
    """Return how many are caught. A survivor of an earlier run meets only tests new to it."""
    verdicts = json.loads(file.read_text("utf-8")) if file.exists() else {}

    def judge(mutant: mutants.Mutant) -> dict[str, Any]:
        earlier = verdicts.get(mutant.diff, {"catcher": None, "tried": []})
        if earlier["catcher"]:
            return earlier
        covering = known.covering(mutant.path, mutant.line)
        tests = [t for t in trial.within_budget(covering, budget) if t.name not in earlier["tried"]]
        copy = idle.get()
        catcher = trial.catcher(copy, mutant, tests)
        idle.put(copy)
        tried = earlier["tried"] + [test.name for test in tests]
        return {"catcher": catcher, "tried": tried, "covering": len(covering)}

    with ThreadPool(idle.qsize()) as pool:
        judged = zip(sample, pool.imap(judge, sample), strict=True)
        for number, (mutant, verdict) in enumerate(judged, 1):
            verdicts[mutant.diff] = verdict
            file.with_suffix(".new").write_text(json.dumps(verdicts, indent=1), "utf-8")
            file.with_suffix(".new").replace(file)
            print(f"{number}. {mutant.path}:{mutant.line} {described(mutant, verdict)}", flush=True)
    return sum(bool(verdicts[mutant.diff]["catcher"]) for mutant in sample)


def described(mutant: mutants.Mutant, verdict: dict[str, Any]) -> str:
    if verdict["catcher"]:
        return f"caught by {verdict['catcher']}"
    tried = verdict["tried"]
    heading = f"SURVIVED {len(tried)} of the {verdict['covering']} tests that run it"
    return "\n    ".join([heading, *tried[:_NAMED_TESTS]]) + "\n" + mutant.diff


def stop(*_signal: object) -> None:
    for ending in _ENDINGS:  # a second one must not cut short the killing of the tests
        signal.signal(ending, signal.SIG_IGN)
    sys.exit("scripts/mutate: stopped; the same command goes on from here")


if __name__ == "__main__":
    # Also since a background job starts deaf to Ctrl-C, which tests that send it would inherit.
    for ending in _ENDINGS:
        signal.signal(ending, stop)
    try:
        main()
    finally:
        copies.kill(psutil.Process().children(recursive=True))
