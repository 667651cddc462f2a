"""`python -m tests.benchmarks [NAME ...]`: print the figures of docs/results.md."""

import importlib
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SHARED = Path(__file__).resolve().parents[3] / "shared"
NEEDS_SHARED = [
    "real_data",
    "scenarios",
    "by_hand",
    "cell_fitting",
    "learning",
    "stopping",
    "held_out_lines",
    "levelling",
    "stripes",
    "picks",
    "real_targets",
    "hunting",
    "risk",
]
NAMES = [
    "update",
    "vectors",
    "latency",
    "start",
    "scaling",
    "tables",
    "tiles",
    "swapping",
    "display",
    "large_site",
    "replanning",
    "two_phase",
    "dig_list",
    "counts",
    "objects_left",
    "designs",
    "demo",
    "fleet",
    "kills",
    "endurance",
    "random_surveys",
    *NEEDS_SHARED,
]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    if name in NEEDS_SHARED and not SHARED.is_dir():
        print("skipped: the reference data in ../shared is absent")
        continue
    with tempfile.TemporaryDirectory() as folder:
        importlib.import_module(f"tests.benchmarks.{name}").run(Path(folder), SHARED)
