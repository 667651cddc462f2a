"""From the command to the first heading, with a warm cache; and `--help`, beside a bare interpreter."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import shapely

from tests.benchmarks.latency import CORES
from tests.support.daemons import LiveDaemon

RUNS = 5


def command_s(*arguments):
    start_s = time.monotonic()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return time.monotonic() - start_s


def guiding_s(daemon):
    shutil.rmtree(daemon.folder / "journal", ignore_errors=True)
    start_s = time.monotonic()
    daemon.spawn()
    daemon.state("guiding")
    spent_s = time.monotonic() - start_s
    daemon.process.terminate()
    daemon.until("steer", lambda body: "stopped" in body["reason"])
    daemon.process.wait()
    return spent_s


def run(folder, shared):
    bare_s, help_s = np.median([(command_s("-c", ""), command_s("-m", "guidance", "--help")) for _ in range(RUNS)], 0)
    print(f"--help: {help_s:.2f} s; an interpreter that does nothing, {bare_s:.2f} s")
    for name, model in (("given", {"range_m": 300}), ("learned", None)):
        (folder / name).mkdir()
        changes = {"model": model, "plan": {"budget_m": 6600, "seconds": 5}}
        with LiveDaemon(folder / name, area=shapely.box(0, 0, 1100, 1100), **changes) as daemon:
            guiding_s(daemon)
            for cores in (CORES, CORES[:1]):
                os.sched_setaffinity(0, cores)
                median_s = np.median([guiding_s(daemon) for _ in range(RUNS)])
                print(f"model {name}, {len(cores)} of the cores: guiding after {median_s:.2f} s", flush=True)
            os.sched_setaffinity(0, CORES)
