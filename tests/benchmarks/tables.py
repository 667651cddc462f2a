"""Time and memory to read a million readings and ten million, each in a process of its own; and to refuse more."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from guidance.site.frame import Frame
from guidance.site.readings import read_readings
from guidance.site.table.source import MAX_LINES
from guidance.site.tables import read_placed
from guidance.util.errors import InputError


def write(path, count):
    with path.open("w") as file:
        file.write("date,time,lon,lat,value\n")
        for row in range(count):
            minutes, milliseconds = divmod(5 * row, 60_000)
            clock = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
            file.write(
                f"2026-05-14,{clock},{10 + row % 9999 * 1e-6:.7f},{50 + row * 1e-9:.7f},{48000 + row % 77}.125\n"
            )


def cost(path):
    start_s = time.process_time()
    try:
        outcome = f"{len(read_readings(partial(read_placed, path, Frame(10, 50)), 'value').values):,} rows"
    except InputError:
        outcome = "refused"
    return outcome, time.process_time() - start_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run(folder, shared):
    path = folder / "readings.csv"
    costs = []
    for count in (10**6, 10**7, None):
        if count:
            write(path, count)
        else:
            with path.open("a") as file:
                file.writelines(
                    "2026-05-15,00:00:00.000,10.0000000,50.0000000,48000.125\n" for _ in range(MAX_LINES - 10**7)
                )
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            costs.append(pool.submit(cost, path).result())
        print("{}: {:.1f} s of a core, {:.0f} MB".format(*costs[-1]), flush=True)
    (_, small_s, small_mb), (_, large_s, large_mb), _ = costs
    print(f"ten times the rows take {large_s / small_s:.1f} times the time, and {large_mb / small_mb:.1f} the memory")
