"""From a fix's bytes to its `steer` at a subscriber: 20 Hz GPS, a 1 kHz magnetometer, journal, planner and display.

It is measured with a given model, and again with everything on.
"""

import contextlib
import multiprocessing
import os
import time
import tty
import urllib.request

import msgpack
import numpy as np
import psutil
import shapely
import zmq

from drivers.instruments import G882Format
from guidance.loader.setup import SurveySetup
from sim.rig import Rig
from tests.benchmarks.everything import live_work, with_everything
from tests.support.browsers import display
from tests.support.daemons import LiveDaemon

SECONDS = 60
CORES = sorted(os.sched_getaffinity(0))


def magnetometer(master):
    due_s, rng = time.monotonic(), np.random.default_rng(0)
    lines = [b"$ %.3f,1200\r\n" % it for it in rng.normal(50_010, 0.05, 1000)]
    while True:
        for line in lines:
            due_s += 0.001
            time.sleep(max(due_s - time.monotonic(), 0))
            os.write(master, line)


def true_magnetometer(master, connection):
    """Sends the lines that come through the connection, one every millisecond."""
    due_s = 0.0
    while True:
        lines = connection.recv_bytes().splitlines(keepends=True)
        due_s = max(due_s, time.monotonic() - 0.01)
        for line in lines:
            due_s += 0.001
            time.sleep(max(due_s - time.monotonic(), 0))
            os.write(master, line)


def page(address):
    """Asks what an open page asks, and as often. Benchmark `display` has real ones."""
    while True:
        for path in ["helm"] * 4 + ["picture", "helm", "helm", "helm", "map?layer=variance&since=0"]:
            urllib.request.urlopen(address + path).read()
            time.sleep(0.05)


def relay(path, address):
    """The floor: a process that only copies a pty to a socket."""
    port, socket = os.open(path, os.O_RDONLY | os.O_NOCTTY), zmq.Context().socket(zmq.PUB)
    tty.setraw(port)
    socket.bind(address)
    while True:
        time_field = os.read(port, 4096).split(b",")[1]
        utc_s = int(time_field[:2]) * 3600 + int(time_field[2:4]) * 60 + float(time_field[4:])
        socket.send(b"steer " + msgpack.packb({"utc_time_of_day_s": utc_s, "heading_deg": None}))


@contextlib.contextmanager
def running(function, *arguments):
    (process := multiprocessing.get_context("fork").Process(target=function, args=arguments, daemon=True)).start()
    try:
        yield
    finally:
        process.kill()


def latencies_ms(daemon, rig, seconds, send_readings=lambda lines: None):
    """Rows of the wait for each fix's `steer`, whether that had a heading, and the time stolen by the host."""
    heading_deg, found, due_s = None, [], time.monotonic()
    for _ in range(20 * seconds):
        send_readings(rig.advance(heading_deg, 0.05))
        data, due_s = rig.fix(), due_s + 0.05
        while daemon.socket.poll(max(int(1000 * (due_s - time.monotonic())), 0)):
            daemon.socket.recv()
        start_s, utc_s = time.perf_counter(), rig.utc_time_of_day_s
        os.write(daemon.masters["gps"], data)
        while daemon.socket.poll(1000):
            topic, packed = daemon.socket.recv().split(b" ", 1)
            if topic == b"steer" and abs(((body := msgpack.unpackb(packed))["utc_time_of_day_s"] or 0) - utc_s) < 1e-3:
                heading_deg = body["heading_deg"]
                break
        found.append((1000 * (time.perf_counter() - start_s), heading_deg is not None, psutil.cpu_times().steal))
    return np.array(found)


def survey_changes(has_everything):
    """With everything on, the site is smaller, so that models are learned within the minute."""
    changes = {"model": {"range_m": 200}, "vehicle": {"speed_mps": 20.0, "turn_radius_m": 25}}
    changes["plan"] = {"budget_m": 60_000, "seconds": 2 * SECONDS}  # so the planner is searching throughout
    if not has_everything:
        return changes | {"area": shapely.box(0, 0, 2000, 2000)}
    changes |= {"area": shapely.box(0, 0, 400, 400), "sim": {"magnetometer_hz": 1000.0}}
    changes["plan"] = {"budget_m": 6000, "seconds": 20}
    return with_everything(changes, dipoles=800)


def measure(folder, has_everything):
    folder.mkdir()
    with LiveDaemon(folder, **survey_changes(has_everything)) as daemon:
        rig = Rig(SurveySetup.load(daemon.survey), G882Format(), 20)
        master, (theirs, ours) = daemon.masters["magnetometer"], multiprocessing.Pipe(duplex=False)
        send_readings = ours.send_bytes if has_everything else lambda lines: None
        daemon.start()
        with (
            running(true_magnetometer, master, theirs) if has_everything else running(magnetometer, master),
            display(daemon.survey) as (address, server),
            running(page, address),
        ):
            latencies_ms(daemon, rig, 5, send_readings)
            names = ["loop", "planner", *(["refits", "dipole fits"] if has_everything else []), "display"]
            processes = [psutil.Process(pid) for pid in (daemon.process.pid, *daemon.workers(), server.pid)]
            for process in processes:
                process.cpu_percent()
            before, start_s = daemon.until("status")["readings"], time.monotonic()
            rows = latencies_ms(daemon, rig, SECONDS, send_readings)
            rate_hz = (daemon.until("status")["readings"] - before) / (time.monotonic() - start_s)
            for name, it in zip(names, processes, strict=True):
                print(f"  {name}: {it.cpu_percent():.1f}% of a core, {it.memory_full_info().pss >> 20} MB PSS")
            if has_everything:
                print(f"  {live_work(daemon)}")
        daemon.process.terminate()
        daemon.process.wait()
        with running(relay, folder / "gps.pty", daemon.address):
            floor_ms = np.median(latencies_ms(daemon, rig, 10)[40:, 0])

    median_ms, p99_ms = np.percentile(rows[:, 0], [50, 99])
    print(f"  {len(rows)} fixes, {rows[:, 1].mean():.0%} with a heading; {rate_hz:.0f} readings a second")
    print(f"  median {median_ms:.2f} ms, 99th percentile {p99_ms:.2f} ms, most {rows[:, 0].max():.1f} ms")
    stolen_s = np.diff(rows[::20, 2], append=rows[-1, 2])
    calm_ms = rows[np.repeat(stolen_s < 0.015, 20), 0]
    print(
        f"  the host stole {stolen_s.mean():.1%} of a core; in the {len(calm_ms) // 20} seconds with 1% or less,",
        end=" ",
    )
    print(f"the 99th percentile is {np.percentile(calm_ms, 99) if len(calm_ms) else np.nan:.2f} ms")
    print(f"  a bare relay's median: {floor_ms:.2f} ms, so {median_ms / floor_ms:.1f} times", flush=True)


def run(folder, shared):
    for name, cores in (("all cores", CORES), ("one core", CORES[:1])):
        os.sched_setaffinity(0, cores)
        for case, has_everything in (("a given model", False), ("everything on", True)):
            print(f"{case}, on {name}, with the sensors and the subscriber:")
            measure(folder / f"{case} {name}", has_everything)
    os.sched_setaffinity(0, CORES)
