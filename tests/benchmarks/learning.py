"""The map's true error on squares of real ground, over a lawnmower's. The reference data's own referee measures it."""

import os
import subprocess
import sys
from pathlib import Path

SEED = 7  # nothing was tuned on it


def run(folder, shared):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for style in ("meander", "straight"):
        print(style, flush=True)
        referee = [sys.executable, shared / "real_error.py", "--seed", str(SEED), "--style", style]
        subprocess.run(referee, env=os.environ | {"PATH": path}, check=False)  # it exits with 1 on a missed target
