"""Journals that earlier versions wrote open whole and replay. Never regenerate one: add another."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from guidance.cli import main
from guidance.journal import records
from guidance.journal.blocks import pack_block, read_blocks
from guidance.journal.reader import read_records
from guidance.journal.record_format import decode, encode
from guidance.journal.tables import read_events, read_journal
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.loader.setup import SurveySetup
from guidance.planning.route import FREE, LINE, TRANSIT
from guidance.util.notes import Note

DATA = Path(__file__).parents[1] / "data"
FLEET, BASE_STATION = DATA / "format-2-fleet", DATA / "format-2-base-station"
TARGETS = DATA / "format-2-targets"


def stored(folder):
    return [record for block in read_blocks(folder / "journal/records.bin") for record in block]


def results(folder, kind):
    return [record.result for record in read_records(folder / "journal") if isinstance(record, kind)]


def replayed(folder, tmp_path, capsys, *options):
    assert main(["replay", str(folder / "survey.toml"), "--out", str(tmp_path / "out"), "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


def supports(folder, journal):
    return np.array(read_journal(journal, SurveySetup.load(folder / "survey.toml").site).measurements.supports)


def test_the_stored_journals_hold_every_kind_of_record():
    kinds = {type(decode(record)) for folder in (FLEET, BASE_STATION, TARGETS) for record in stored(folder)}
    assert kinds == set(records.Record.__args__)


@pytest.mark.parametrize("folder", [FLEET, BASE_STATION, TARGETS], ids=["fleet", "base-station", "targets"])
def test_each_record_is_still_written_as_it_was(folder, tmp_path):
    """A version may add values at the end of a record, and may change nothing else."""
    old = stored(folder)
    (tmp_path / "new.bin").write_bytes(pack_block([encode(decode(record)) for record in old]))
    (new,) = read_blocks(tmp_path / "new.bin")
    assert [again[: len(record)] for record, again in zip(old, new, strict=True)] == old


def test_a_recorded_target_and_its_profile_mean_what_they_did(tmp_path, capsys):
    (target,) = next(filter(None, results(TARGETS, records.Targeted)))
    assert (target.number, target.status, target.height_m) == (1, "one pass", 0.5)
    assert main(["targets", str(TARGETS / "survey.toml"), "--out", str(tmp_path / "dig.csv")]) == 0
    listed = np.genfromtxt(tmp_path / "dig.csv", delimiter=",", names=True)
    assert (listed["below_sensor_m"], listed["moment_am2"]) == pytest.approx(
        (target.below_sensor_m, target.moment_am2), rel=0.05
    )
    capsys.readouterr()
    assert replayed(TARGETS, tmp_path, capsys)["states_differing"] == 0


def test_a_recorded_route_and_model_mean_what_they_did():
    failure, first, *_ = results(FLEET, records.Planned)
    assert failure.note.text == "the planner failed and is being restarted"
    assert (first.route.length_m, first.mean_variance) == pytest.approx((299.965, 0.04335), abs=1e-3)
    assert (set(first.route.kinds), len(first.waypoints_m)) == ({FREE, LINE}, 21)
    assert (first.is_new, first.ends_by, first.lawnmower_m) == (True, "budget_m", None)
    covariance = Covariance(family="matern", range_m=123.04666957126445, smoothness=1.5)
    model = Model(covariance, sill=1828.7494615166388, nugget=0.018287494615166384, support_m=4, neighbourhood_m=160)
    assert results(FLEET, records.Refitted)[0].model == model
    approach = results(BASE_STATION, records.Planned)[0]
    assert set(approach.route.kinds) == {FREE, TRANSIT}
    assert approach.lawnmower_m == pytest.approx(350.369, abs=1e-3)
    text = "22 m of the route is outside the site, where no obstacle is known"
    assert approach.notes == (Note("outside-site", text, pytest.approx(21.691, abs=1e-3)),)


@pytest.mark.parametrize(("folder", "states"), [(FLEET, 5), (BASE_STATION, 2)], ids=["fleet", "base-station"])
def test_a_replay_arrives_at_the_recorded_states_tables_and_events(folder, states, tmp_path, capsys):
    result = replayed(folder, tmp_path, capsys)
    assert (result["mode"], result["states_compared"], result["states_differing"]) == ("reproduced", states, 0)
    assert supports(folder, tmp_path / "out") == pytest.approx(supports(folder, folder / "journal"), abs=1e-3)
    events = [event._replace(ending=None) for event in read_events(tmp_path / "out")]  # these kept no endings
    assert [event for event in events if event.kind != "quality"] == read_events(folder / "journal")  # nor made checks
    for name in ("fleet.csv", "commands.jsonl"):
        assert (tmp_path / "out" / name).read_bytes() == (folder / "journal" / name).read_bytes()


def test_only_reprocessing_uses_what_the_base_station_logged_after_the_run(tmp_path, capsys):
    assert replayed(BASE_STATION, tmp_path, capsys, "--reprocess")["mode"] == "reprocessed"
    _, _, live_nt, _ = supports(BASE_STATION, BASE_STATION / "journal").T
    _, _, later_nt, _ = supports(BASE_STATION, tmp_path / "out").T
    assert later_nt[-1] - live_nt[-1] == pytest.approx(140, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("name", ["geology", "ordnance", "killed-twice"])
def test_each_journal_of_the_release_opens_whole_maps_and_replays(shared, name, tmp_path, capsys):
    folder = tmp_path / name
    shutil.copytree(shared / "releases/2a66071" / name, folder, copy_function=shutil.copyfile)
    expected = json.loads((folder / "expected.json").read_text())
    progress = read_journal(folder / "journal", SurveySetup.load(folder / "survey.toml").site)
    assert len(progress.measurements.supports) == expected["supports"]
    assert progress.distance_m == pytest.approx(expected["journal_m"])
    assert all(decode(record) is not None for record in stored(folder))
    result = replayed(folder, tmp_path, capsys)
    assert result["states_compared"] > result["states_differing"] == 0
    in_progress_at_kill = 1 if name == "killed-twice" else 0  # a replay closes that support
    assert result["supports"] == expected["supports"] + in_progress_at_kill
    assert main(["map", str(folder / "survey.toml"), "--out", str(tmp_path / "map.csv")]) == 0
