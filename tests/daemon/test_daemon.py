import json
import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import shapely

from guidance.cli import main
from guidance.loader.setup import SurveySetup
from guidance.site.tables import read_points
from tests.support import buried
from tests.support.daemons import LiveDaemon
from tests.support.loops import dense_mean_variance
from tests.support.surveys import metres, read_csv


@pytest.mark.long
def test_a_real_capture_goes_through_a_pty_into_the_daemon(tmp_path, shared):
    expected = np.loadtxt(shared / "data/nmea/nmea-rtk.expected.csv", delimiter=",", skiprows=1)
    capture = (shared / "data/nmea/nmea-rtk.nmea").read_bytes()
    pieces = (capture[at : at + 333] for at in range(0, len(capture), 333))
    with LiveDaemon(tmp_path, origin=(-93.752, 41.5745)) as daemon:
        daemon.start()

        def play():
            daemon.sense(gps=False)
            os.write(daemon.masters["gps"], next(pieces, b""))

        daemon.until("status", lambda body: body["fixes"] == len(expected), play)
        steers = [body for topic, body in daemon.heard if topic == "steer" and body["lat"] is not None]
    rows = dict.fromkeys((body["utc_time_of_day_s"], body["lat"], body["lon"]) for body in steers)
    assert np.array(list(rows)) == pytest.approx(expected, abs=1e-8, rel=0)


@pytest.mark.long
def test_the_daemon_rides_out_garbage_an_unplug_and_a_dead_planner_and_stops_cleanly(tmp_path):
    with LiveDaemon(tmp_path) as daemon:
        daemon.start()
        assert daemon.until("steer")["state"] == "waiting"
        steer = daemon.state("guiding")
        assert 0 <= steer["heading_deg"] < 360
        assert set(steer["waypoints"][0]) == {"lat", "lon"}

        for master in daemon.masters.values():
            os.write(master, np.random.default_rng(0).bytes(3000))
        daemon.unplug("gps")
        assert "gps.pty" in daemon.state("hold", gps=False)["reason"]
        daemon.plug("gps")
        daemon.state("guiding")
        assert "magnetometer" in daemon.state("hold", magnetometer=False)["reason"]

        (worker,) = daemon.workers()
        os.kill(worker, signal.SIGKILL)
        routes = daemon.until("route", meanwhile=daemon.sense)["number"]
        daemon.until("route", lambda body: body["number"] > routes, lambda: daemon.sense((100, 250)))
        (worker,) = daemon.workers()
        assert {topic for topic, _ in daemon.heard} == {"steer", "status", "readings", "site", "route", "map", "event"}

        daemon.process.terminate()
        assert daemon.until("steer", lambda body: "stopped" in body["reason"])["heading_deg"] is None
        assert daemon.process.wait(60) == 0
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


@pytest.mark.long
def test_a_killed_daemon_resumes_and_its_journal_can_be_mapped_and_planned_from(tmp_path, capsys):
    places_m = iter(np.column_stack([np.arange(20, 380, 3), np.full(120, 40)]))
    with LiveDaemon(tmp_path) as daemon:
        daemon.start()
        daemon.until("status", lambda body: body["supports"] >= 5, lambda: daemon.sense(next(places_m, (380, 40))))
        before = daemon.until("status")
        daemon.process.kill()
        daemon.process.wait()
        after = daemon.start()
    assert after["supports"] >= before["supports"]
    assert after["distance_m"] == pytest.approx(before["distance_m"], abs=20)
    # A support that was open at the kill is closed on resuming, so each map is held to the supports that it counts.
    setup = SurveySetup.load(daemon.survey)
    supports = read_points(tmp_path / "journal/supports.csv", setup.site.frame)
    for status in (before, after):
        expected = dense_mean_variance(setup, supports[: status["supports"]])
        assert status["mean_variance"] == pytest.approx(expected, abs=0.001)
    assert main(["replay", str(daemon.survey), "--json"]) == 0
    replayed = json.loads(capsys.readouterr().out)
    assert (replayed["mode"], replayed["states_differing"]) == ("reproduced", 0)
    assert replayed["supports"] == len(read_csv(tmp_path / "journal/supports.csv"))
    assert main(["map", str(daemon.survey), "--out", str(tmp_path / "map.csv")]) == 0
    assert read_csv(tmp_path / "map.csv")["mean"] == pytest.approx(50010)
    assert main(["plan", str(daemon.survey), "--out", str(tmp_path / "route.csv"), "--seconds", "0"]) == 0
    length_m = float(re.search(r"length_m +([\d,]+)", capsys.readouterr().out)[1].replace(",", ""))
    assert length_m == pytest.approx(1200 - after["distance_m"], rel=0.03)


@pytest.mark.long
def test_watch_and_the_documented_subscriber_show_the_heading_and_a_second_daemon_is_refused(tmp_path):
    page = (Path(__file__).parents[2] / "docs/messages.md").read_text()
    subscriber = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert len(subscriber.splitlines()) <= 10
    with LiveDaemon(tmp_path) as daemon:
        daemon.start()
        daemon.state("guiding")
        for arguments in (
            ["-m", "guidance", "watch", daemon.survey],
            ["-c", subscriber.replace("tcp://127.0.0.1:5555", daemon.address)],
        ):
            output = tmp_path / "output.txt"
            with output.open("w") as file:
                client = subprocess.Popen([sys.executable, "-u", *arguments], stdout=file)
            daemon.callback(client.wait)
            daemon.callback(client.kill)
            daemon.until("steer", lambda _, path=output: re.search(r"steer \d{3}", path.read_text()), daemon.sense)
        second = subprocess.run(
            [sys.executable, "-m", "guidance", "run", daemon.survey], capture_output=True, text=True
        )
        assert second.returncode == 2
        assert "another daemon" in second.stderr


@pytest.mark.long
def test_a_daemon_given_no_model_learns_one_in_a_worker_that_may_die(tmp_path):
    places_m = iter([(x, y) for y in (40, 90) for x in range(20, 380, 2)[:: 1 if y == 40 else -1]])
    with LiveDaemon(tmp_path, model=None, vehicle=None, plan={"budget_m": 3000}) as daemon:
        daemon.start()
        for worker in daemon.workers():
            os.kill(worker, signal.SIGKILL)

        def drive():
            place_m = next(places_m, (20, 90))
            daemon.sense(place_m, field_nt=5e4 + 20 * np.sin(place_m[0] / 25) + 5 * np.sin(place_m[0] / 7))

        model = daemon.until("model", lambda body: body["fitted_to"], drive)
        assert daemon.until("map", meanwhile=drive)["sill"] == model["sill"] > 20
        assert model["cross_validation"]["rmse"] < 5
        daemon.until("steer", lambda body: body["state"] == "guiding", drive)


def test_a_worker_gives_way_and_holds_nothing_of_the_daemons(tmp_path):
    with LiveDaemon(tmp_path) as daemon:
        daemon.start()
        (worker,) = daemon.workers()
        assert os.getpriority(os.PRIO_PROCESS, worker) > os.getpriority(os.PRIO_PROCESS, daemon.process.pid)
        assert len(list(Path(f"/proc/{worker}/fd").iterdir())) == 4  # the standard three, and its connection


def test_a_worker_in_the_middle_of_a_long_search_ends_with_a_killed_daemon(tmp_path):
    with LiveDaemon(
        tmp_path, vehicle={"speed_mps": 0.1}, plan={"seconds": 600}, area=shapely.box(0, 0, 3000, 3000)
    ) as daemon:
        daemon.start()
        daemon.state("guiding")
        (worker,) = daemon.workers()
        daemon.until("status", meanwhile=daemon.sense)
        daemon.until("status", lambda _: Path(f"/proc/{worker}/stat").read_text().split()[2] == "R", daemon.sense)
        ended = os.pidfd_open(worker)
        daemon.process.kill()
        assert select.select([ended], [], [], 30)[0]
        os.close(ended)


@pytest.mark.long
def test_the_daemon_fits_a_target_in_a_worker_and_publishes_it(tmp_path):
    main_field = buried.direction(65.5, 4.0)
    objects = buried.Objects(np.array([[46.0, 40.0, -1.0]]), main_field[None])
    vehicle = {"speed_mps": 8.0, "turn_radius_m": 2}
    with LiveDaemon(tmp_path, conditioning={"pick_nt": 5.0, "background_m": 12}, vehicle=vehicle) as daemon:
        daemon.start()
        daemon.state("guiding")

        def drive():
            place_m = (40 + min(3 * (time.monotonic() - began_s), 200), 40)
            daemon.sense(place_m, field_nt=buried.total_nt(np.array([place_m]), objects, main_field)[0])

        buried.total_nt(np.zeros((1, 2)), objects, main_field)  # which compiles
        began_s = time.monotonic()
        (target, *_) = daemon.until("targets", lambda body: body["targets"], drive)["targets"]
        assert daemon.until("smallest", meanwhile=drive)["size"] == 32
    assert metres([(target["lon"], target["lat"])])[0, 0] == pytest.approx(46, abs=1)
    assert target["status"] != "fixed"
