import json
import os
import select
import socket
import subprocess
import sys

import numpy as np
import pytest

from drivers.nmea import NmeaDecoder
from sim.cli import main
from sim.demo import free_address, running_daemon
from tests.support.osborne import survey_a_crop
from tests.support.surveys import FIELD, metres, read_csv, write_survey
from tests.support.tracks import track_of


def test_drive_writes_the_true_track(tmp_path, capsys):
    survey = write_survey(tmp_path, plan={"budget_m": 600, "seconds": 0.05}, sim={"truth": "dipoles"})
    assert main(["drive", str(survey), "--track", str(tmp_path / "track.csv"), "--json"]) == 0
    line = track_of(tmp_path / "track.csv")
    assert FIELD.covers(line)
    assert 570 < line.length < 606
    assert json.loads(capsys.readouterr().out)["distance_m"] == pytest.approx(line.length, rel=1e-3)


@pytest.mark.long
def test_the_demo_ends_by_itself_and_leaves_a_picture(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "sim", "demo", "--speedup", "80"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert "guiding" in done.stderr
    assert (tmp_path / "demo-output/display.log").read_text().split()[0] in done.stderr
    assert float(done.stdout.split("mean_variance")[1].split()[0]) < 0.2
    printed = dict(line.replace(",", "").split(maxsplit=1) for line in done.stdout.splitlines())
    assert float(printed["lawnmower_m"]) == pytest.approx(float(printed["distance_m"]), rel=0.01)
    for survey in ("map", "lawnmower"):
        assert 0.5 < float(printed[f"{survey}_rmse_nt"]) / float(printed[f"{survey}_expected_nt"]) < 1.5
    assert (tmp_path / "demo-output/demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_leaves_other_peoples_files_alone(tmp_path, capsys):
    (tmp_path / "survey.toml").write_text("mine")
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert "holds other files" in capsys.readouterr().err
    assert (tmp_path / "survey.toml").read_text() == "mine"


@pytest.mark.long
def test_a_survey_of_real_data_through_ptys_and_the_bus_stays_inside_and_maps_it(shared, tmp_path):
    area, track, real_nt, mapped_nt = survey_a_crop(shared, tmp_path, 5000, 20_000, 30)
    assert area.covers(track)
    assert 19_000 < track.length < 20_200
    assert np.sqrt(np.mean((mapped_nt - real_nt) ** 2)) < 0.6 * real_nt.std()


@pytest.mark.long
def test_the_vehicle_serves_socket_ports_in_a_configured_line_format(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        gps, magnetometer = ({"port": f"socket://127.0.0.1:{it.getsockname()[1]}"} for it in (a, b))
        bus = {"publish": free_address()}
    magnetometer |= {"format": "line", "column": 2, "scale": 0.01}
    survey = write_survey(
        tmp_path, gps=gps, magnetometer=magnetometer, bus=bus, plan={"budget_m": 150}, journal={"dir": "j"}
    )
    with running_daemon(survey, tmp_path / "daemon.log"):
        subprocess.run([sys.executable, "-m", "sim", "vehicle", survey, "--speedup", "20"], check=True, timeout=600)
    values_nt = read_csv(tmp_path / "j/supports.csv")["value"]
    assert len(values_nt) >= 8
    assert values_nt == pytest.approx(50_000, abs=50)


@pytest.mark.long
def test_the_vehicle_writes_to_bench_ports_and_never_replaces_a_device(tmp_path):
    ports = {"gps": {"port": "/dev/null"}, "magnetometer": {"port": "m.pty"}, "bus": {"publish": free_address()}}
    survey = write_survey(tmp_path, **ports)
    assert (
        "--gps-port"
        in subprocess.run([sys.executable, "-m", "sim", "vehicle", survey], capture_output=True, text=True).stderr
    )
    master, slave = os.openpty()
    with subprocess.Popen([sys.executable, "-m", "sim", "vehicle", survey, "--gps-port", os.ttyname(slave)]) as vehicle:
        decoder, fixes = NmeaDecoder(), []
        while not fixes and select.select([master], [], [], 120)[0]:
            fixes = decoder.feed(os.read(master, 4096))
        vehicle.terminate()
    os.close(master)
    os.close(slave)
    assert vehicle.returncode == 0
    assert metres([(fixes[0].lon, fixes[0].lat)])[0] == pytest.approx((40, 40), abs=0.2)
