"""Judge many random surveys, with their faults, commands and restarts, against the simulator's truth.

`python -m tests.benchmarks.random_surveys FIRST COUNT` chooses the seeds. One seed alone prints its whole story.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.support.invariants import INVARIANTS, judge
from tests.support.random_surveys import drive_survey

SURVEYS = 2000
PROCESSES = 2
_SHOWN_SEEDS = 12  # of each kind of failure


def judged(seed):
    """The seed, its verdict, what it drew, and the CPU time that it took."""
    began_s = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        story = drive_survey(seed, Path(folder))
    verdict = judge(story)
    verdict.counts["checked: simulated seconds"] += round(story.moments[-1].time_s)
    return seed, verdict, story.drawn, time.process_time() - began_s


def run(folder, shared, first=0, count=SURVEYS, processes=PROCESSES):
    """Returns how many surveys failed."""
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        results = sorted(pool.imap_unordered(judged, range(first, first + count), 5), key=lambda result: result[0])
    failures = defaultdict(lambda: defaultdict(list))  # by invariant and kind
    totals, surveys, worst = Counter(), Counter(), {}
    for seed, verdict, drawn, _ in results:
        for invariant, kind, _ in verdict.violations:
            failures[invariant][kind].append(seed)
        totals += drawn + verdict.counts
        surveys.update((drawn + verdict.counts).keys())
        for name, value in verdict.worst.items():
            worst[name] = max(worst.get(name, (value, seed)), (value, seed))

    failed = sum(bool(verdict.violations) for _, verdict, _, _ in results)
    cpu_s = sum(seconds for *_, seconds in results) / count
    print(f"seeds {first} to {first + count - 1}: {failed} of {count} surveys failed; {cpu_s:.2f} CPU-seconds each")
    for invariant in INVARIANTS:
        print(f"{len(set().union(*failures[invariant].values())):6d}  {invariant}")
        for kind, seeds in sorted(failures[invariant].items()):
            print(f"        {len(seeds):4d}  {kind}: seeds {' '.join(map(str, seeds[:_SHOWN_SEEDS]))}")
    print("\nthe worst")
    for name, (value, seed) in sorted(worst.items()):
        print(f"{value:9.2f}  {name} (seed {seed})")
    print("\n    times  surveys")
    for name, total in sorted(totals.items()):
        print(f"{total:9d} {surveys[name]:8d}  {name}")
    return failed


def tell(seed, folder):
    """Print one survey's story and its violations. Returns how many there are."""
    story = drive_survey(seed, folder)
    violations = judge(story).violations
    print(story)
    for violation in violations:
        print("FAILED", *violation, sep=": ")
    return len(violations)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=1)
    parser.add_argument("--processes", type=int, default=PROCESSES)
    parser.add_argument("--out", type=Path, help="for one seed: a new folder that keeps its survey file and journal")
    arguments = parser.parse_args()
    if arguments.count > 1:
        return run(None, None, arguments.first, arguments.count, arguments.processes)
    if arguments.out:
        arguments.out.mkdir(parents=True)
        return tell(arguments.first, arguments.out)
    with tempfile.TemporaryDirectory() as folder:
        return tell(arguments.first, Path(folder))


if __name__ == "__main__":
    sys.exit(bool(main()))
