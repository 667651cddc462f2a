"""Kill a guiding daemon again and again; then cut a journal at every byte of its last records."""

import os
import shutil
import time

import numpy as np

from drivers.instruments import G882Format
from guidance.journal.blocks import MAGIC
from guidance.journal.reader import read_records, read_runs
from guidance.journal.recovery import recover
from guidance.journal.replay import reproduce
from guidance.journal.tables import HEADERS
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from sim.rig import Rig
from tests.support.daemons import LiveDaemon

KILLS = 100
CHANGES = {
    "plan": {"budget_m": 20_000, "seconds": 0.1},
    "vehicle": {"swath_m": 4},
    "conditioning": {"pick_nt": 3.0},
    "sim": {"truth": "dipoles", "dipoles": 1500, "magnetometer_hz": 40.0},
}


def tables(folder):
    return [(folder / name).read_bytes() for name in HEADERS]


def replayed(setup, source, out):
    shutil.rmtree(out, ignore_errors=True)
    with Journal(out, setup.site, False) as journal:
        states = reproduce(setup, source, journal)
    return tables(out), states


def run(folder, shared):
    rng, killed_s, early = np.random.default_rng(0), [], 0
    with LiveDaemon(folder, **CHANGES) as daemon:
        setup = SurveySetup.load(daemon.survey)
        rig, source = Rig(setup, G882Format(), 20), folder / "journal"

        def drive():
            heading_deg = next((body["heading_deg"] for topic, body in daemon.heard[::-1] if topic == "steer"), None)
            os.write(daemon.masters["magnetometer"], rig.advance(heading_deg, 0.15))
            os.write(daemon.masters["gps"], rig.fix())

        for _ in range(KILLS):
            daemon.heard.clear()
            if rng.random() < 0.15:  # while starting, perhaps in the middle of a recovery
                early += 1
                daemon.spawn()
                time.sleep(rng.uniform(0.5, 2))
            else:
                daemon.start()
                daemon.until("steer", lambda body: body["state"] == "guiding", drive)
                until_s = time.monotonic() + rng.uniform(0, 2)
                daemon.until("steer", lambda _, until_s=until_s: time.monotonic() > until_s, drive)
            killed_s.append(time.monotonic())
            daemon.process.kill()
            daemon.process.wait()
            while daemon.socket.poll(50):
                daemon.socket.recv()
    ends_s = [max(record.now_s for record in [start, *rest]) for start, rest in read_runs(source)]
    lost_s = [min(at_s for at_s in killed_s if at_s > end_s) - end_s for end_s in ends_s]
    print(f"{KILLS} kills, {early} of them while starting; the most lost was {max(lost_s):.2f} s")

    saved = {path.name: path.read_bytes() for path in source.iterdir()}
    with Journal(source, setup.site) as journal:
        recover(journal, setup)
    expected, (compared, differing) = replayed(setup, source, folder / "out")
    print(f"the tables equal a replay's: {tables(source) == expected}; {differing} of {compared} states differ")

    records, wrong, by_steps = saved["records.bin"], 0, {}
    first = records.rindex(MAGIC, 0, records.rindex(MAGIC))
    for length in range(first, len(records) + 1):
        for name, data in (saved | {"records.bin": records[:length]}).items():
            (source / name).write_bytes(data)
        with Journal(source, setup.site, False) as journal:
            recover(journal, setup)
        wrong += tables(source) != by_steps.setdefault(len(list(read_records(source, first))), tables(source))
    print(f"cut at each of the last {len(records) - first + 1} bytes: {wrong} differ from a cut between frames")
