"""A run that is cut off is finished from its records, and any run can be taken again."""

import json
import os
import pickle
import shutil

import numpy as np
import pytest

from drivers.magnetometer import LineFormat
from guidance.cli import main
from guidance.journal import checkpoint
from guidance.journal.blocks import MAGIC
from guidance.journal.reader import read_records
from guidance.journal.recovery import recover
from guidance.journal.replay import reprocess, reproduce
from guidance.journal.run import RecordedRun
from guidance.journal.tables import HEADERS
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.protocol.commands import parse_command
from sim.closed_loop import ClosedLoop
from tests.support.loops import quick
from tests.support.surveys import UNSET, lon_lat, metres, read_csv, write_survey

CHANGES = {
    "site": {"name": "Crashed"},
    "model": UNSET | {"kind": "intensity"},
    "vehicle": {"swath_m": 4, "turn_radius_m": 6},
    "conditioning": {"pick_nt": 3.0, "layback_m": 2.0},
    "plan": {"budget_m": 2400},
    "sim": {
        "dipoles": 1500,
        "gps_hz": 4.0,
        "faults": [{"kind": "unplug", "sensor": "gps", "at_s": 40.0, "seconds": 3.0}],
    },
    "journal": {"dir": "journal"},
}


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    """The folder of a run that never stopped, and all that it published."""
    folder = tmp_path_factory.mktemp("crashed")
    setup, messages = SurveySetup.load(write_survey(folder, **CHANGES)), []
    with Journal(folder / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        while loop.rig.time_s < 95:
            messages += loop.step(loop.steer.heading_deg)
            if loop.rig.time_s == 20:
                zone = lon_lat([(300, 200), (350, 200), (350, 250)]).tolist()
                loop.recorded.handle_command(parse_command({"command": "keep-out", "polygon": zone}), 20.0)
    return folder, messages


def copied(crashed, tmp_path):
    shutil.copytree(crashed[0], tmp_path, dirs_exist_ok=True)
    return SurveySetup.load(tmp_path / "survey.toml"), tmp_path / "journal"


def tables(folder):
    return {name: (folder / name).read_bytes() for name in HEADERS if name != "events.jsonl"}


def unbroken(setup, source, out):
    """The tables of one run over all the records, with no checkpoint."""
    shutil.rmtree(out, ignore_errors=True)
    with Journal(out, setup.site, False) as journal:
        reprocess(setup, None, source, journal, lambda _: None)
    return tables(out)


def test_a_replay_publishes_what_the_run_did(crashed, tmp_path):
    (setup, source), heard = copied(crashed, tmp_path), []
    with Journal(tmp_path / "out", setup.site, False) as out:
        assert reproduce(setup, source, out, None, lambda sent: heard.append(sent.message()), only_events=False) == (
            4,
            0,
        )
    assert {"model", "areas", "map"} < {topic for topic, _ in heard}
    assert pickle.loads(pickle.dumps(heard)) == crashed[1]
    assert (tmp_path / "out/events.jsonl").read_bytes() == (source / "events.jsonl").read_bytes()


def test_cut_anywhere_it_recovers_the_tables_of_an_unbroken_run_and_loses_one_frame_at_most(crashed, tmp_path):
    setup, folder = copied(crashed, tmp_path)
    records = (folder / "records.bin").read_bytes()
    kept = checkpoint.Checkpoint.read(folder, dict.fromkeys(HEADERS, 10**9))
    whole, mark, rng = tables(folder), (folder / "checkpoint.bin").read_bytes(), np.random.default_rng(0)
    starts, expected = [at for at in range(len(records)) if records.startswith(MAGIC, at)], {}
    for length in [*range(starts[-2], len(records), 97), starts[-1] - 1, starts[-1], len(records)]:
        (folder / "records.bin").write_bytes(records[:length] + bytes(int(rng.integers(2)) * 50))
        (folder / "checkpoint.bin").write_bytes(mark)
        for name, data in whole.items():  # as they were at the checkpoint, and perhaps part of a line more
            lines = data.splitlines(keepends=True)
            count = kept.rows[name] + bool(HEADERS[name])
            (folder / name).write_bytes(
                b"".join(lines[:count]) + b"".join(lines[count : count + 1])[: rng.integers(60)]
            )
        frames = sum(length >= end for end in [*starts[1:], len(records)])
        assert list(read_records(folder))[-1].now_s >= 94 - (len(starts) - frames)
        if frames not in expected:
            expected[frames] = unbroken(setup, folder, tmp_path / "out")
        for _ in range(2):  # the second time, as if the first had been cut off before its end
            with Journal(folder, setup.site, False) as journal:
                recover(journal, setup)
            assert tables(folder) == expected[frames]
            (folder / "checkpoint.bin").write_bytes(mark)
    assert expected[len(starts)]["supports.csv"].count(b"\n") > whole["supports.csv"].count(b"\n")


def test_a_damaged_frame_costs_only_itself(crashed, tmp_path):
    _, folder = copied(crashed, tmp_path)
    data, count = bytearray((folder / "records.bin").read_bytes()), len(list(read_records(folder)))
    data[len(data) // 2] ^= 1
    (folder / "records.bin").write_bytes(data)
    assert count - 20 < len(list(read_records(folder))) < count


def test_with_other_settings_or_no_checkpoint_the_tables_stand_and_the_survey_resumes(crashed, tmp_path):
    setup, folder = copied(crashed, tmp_path)
    before = tables(folder)
    for damage in (
        lambda: write_survey(tmp_path, **CHANGES | {"plan": {"budget_m": 999}}),
        (folder / "checkpoint.bin").unlink,
    ):
        damage()
        with Journal(folder, setup.site, False) as journal:
            assert RecordedRun(SurveySetup.load(setup.config.path), LineFormat(), journal).progress.distance_m > 330
        assert tables(folder) == before


def test_reprocessing_applies_new_settings_and_exports_the_readings(crashed, tmp_path, capsys):
    setup, _ = copied(crashed, tmp_path)

    def replay(*options):
        assert main(["replay", str(setup.config.path), "--json", *map(str, options)]) == 0
        return json.loads(capsys.readouterr().out)

    first = replay("--reprocess", "--readings", tmp_path / "a.csv")
    write_survey(tmp_path, **CHANGES | {"conditioning": {"pick_nt": 30.0, "layback_m": 7.0}})
    second = replay("--readings", tmp_path / "b.xyz", "--out", tmp_path / "again")
    assert second["mode"] == "reprocessed"
    assert 0 < second["picks"] < first["picks"]
    rows = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, usecols=(0, 1, 4, 6))
    xyz = np.loadtxt(tmp_path / "b.xyz", comments=("/ ", "Line"), usecols=(0, 1, 4))
    assert (len(rows), rows[-1, 3]) == (pytest.approx(915, abs=10), 2)
    assert (tmp_path / "b.xyz").read_text().count("Line") == 2
    assert xyz[:, 2] == pytest.approx(rows[:, 2])
    assert np.median(np.hypot(*(metres(xyz[:, :2]) - metres(rows[:, :2])).T)) == pytest.approx(5, abs=0.1)
    assert (tmp_path / "a.csv").read_text().splitlines()[1].split(",")[5].startswith("2026-01-01T08:00:00.")
    assert len(read_csv(tmp_path / "again/supports.csv")) == second["supports"]


def test_a_full_disk_is_an_alarm_and_guidance_goes_on(tmp_path):
    setup = SurveySetup.load(write_survey(tmp_path))
    with Journal(tmp_path / "journal", setup.site, False) as journal, open("/dev/full", "wb") as full:  # noqa: PTH123
        loop, descriptor, events = ClosedLoop(setup, quick, journal), journal._files["records.bin"].file.fileno(), []
        real = os.dup(descriptor)
        for until_s, target in ((5, real), (10, full.fileno()), (15, real)):
            os.dup2(target, descriptor)
            while loop.rig.time_s < until_s:
                events += [it for topic, it in loop.step(loop.steer.heading_deg) if it.get("source") == "journal"]
            assert loop.steer.state == "guiding"
        os.close(real)
    assert [event["kind"] for event in events] == ["fault", "recovery"]
    assert "No space left" in events[0]["text"]
    assert np.diff([record.now_s for record in read_records(tmp_path / "journal")]).max() < 0.2
