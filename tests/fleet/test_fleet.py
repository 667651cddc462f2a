import contextlib
import json
import select
import socket
import threading
from contextlib import ExitStack

import numpy as np
import pytest
import shapely

from guidance.cli import main
from guidance.fleet.joint import joint_plans
from guidance.fleet.territories import Territories
from guidance.journal.replay import reproduce
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.planning.planner import Planner
from guidance.planning.problem import FleetVehicle
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose, Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.stopping import StoppingRules
from guidance.protocol.control import ControlClient
from guidance.protocol.share import ShareMessage
from sim.closed_loop import ClosedLoop
from sim.demo import free_address
from sim.fleet import FleetLoop
from tests.support.browsers import Driving, browser, display, open_page, write_live_survey
from tests.support.loops import quick, true_track
from tests.support.places import PARCELS, places, write_places
from tests.support.surveys import FIELD, UNSET, lon_lat, metres, problem_of, read_csv, write_survey
from tests.support.waiting import until

NAMES = ["a", "b", "c"]
TARGET = {"budget_m": None, "target_variance": 0.2, "dropout_s": 20}


def fleet_of(starts=((40, 40), (360, 40), (200, 260)), **keys):
    return [
        {"name": name, "start": lon_lat(start)[0].tolist()} | {key: values[at] for key, values in keys.items()}
        for at, (name, start) in enumerate(zip(NAMES, starts, strict=True))
    ]


@pytest.mark.parametrize(
    "starts", [[(40, 40)] * 3, [(40, 40), (360, 40), (500, 100)], [(200, 100)] * 3, [(-500, 0)] * 3]
)
def test_territories_part_the_site_by_budget_and_share_out_an_absent_one(starts):
    members = [
        FleetVehicle(Pose(*at), None, 2.0, budget_m + 500 * (at[0] < 0))
        for at, budget_m in zip(starts, (1000, 2000, 3000), strict=True)
    ]
    territories = Territories(problem_of(PARCELS), members)
    assert [it.area / PARCELS.area for it in territories.initial()] == pytest.approx([1 / 6, 2 / 6, 3 / 6], abs=0.02)
    left = [territories.for_vehicle(at, {2: np.empty((0, 2))}) for at in (0, 1)]
    assert [shapely.union_all(left).area, sum(it.area for it in left)] == pytest.approx([PARCELS.area] * 2, rel=2e-3)


@pytest.mark.long
def test_three_vehicles_reach_a_target_in_two_fifths_of_the_time_of_one():
    site, start = problem_of(shapely.box(0, 0, 1100, 1100), 300.0, 20.0, stopping=StoppingRules(0.25)), Pose(50.0, 50.0)
    request = PlanRequest(start, np.inf, 0.0)
    one = Planner(site).plan(request, Deadline.counted(600))
    plans = joint_plans([site] * 3, [FleetVehicle(start, None, 2.0, np.inf)] * 3, request, Deadline.counted(1800))
    assert max(plan.route.length_m for plan in plans) <= 0.4 * one.route.length_m
    assert max(plan.mean_variance for plan in plans) <= 0.25


def test_a_joint_plan_keeps_each_vehicles_own_start_speed_and_endurance(tmp_path, capsys):
    fleet = fleet_of(speed_mps=[2.0, 4.0, 4.0], budget_m=[None, None, 300])
    assert (
        main(
            [
                "plan",
                str(write_survey(tmp_path, fleet=fleet, plan=TARGET)),
                "--out",
                str(tmp_path / "r.csv"),
                "--seconds",
                "1.5",
                "--json",
            ]
        )
        == 0
    )
    said = json.loads(capsys.readouterr().out)
    points = places(tmp_path / "r.csv")
    vehicles = read_csv(tmp_path / "r.csv")["vehicle"]
    slow, fast, short = (shapely.LineString(points[vehicles == at]) for at in (1, 2, 3))
    assert np.array([it.coords[0] for it in (slow, fast, short)]) == pytest.approx(
        np.array([(40, 40), (360, 40), (200, 260)]), abs=0.01
    )
    assert FIELD.covers(shapely.union_all([slow, fast, short]))
    assert short.length <= 300.01 < slow.length < fast.length / 1.3
    assert "not collision avoidance" in said["warnings"][-1]


def test_a_vehicle_with_no_limit_makes_good_what_a_short_one_cannot_however_brief_the_search():
    site, start = problem_of(FIELD, stopping=StoppingRules(0.2)), Pose(40.0, 40.0)
    members = [FleetVehicle(start, None, 2.0, np.inf), FleetVehicle(start, None, 3.0, 150.0)]
    plans = joint_plans([site] * 2, members, PlanRequest(start, np.inf, 0.0), Deadline.counted(30))
    supports = np.vstack([plan.route.supports(site.model.support_m) for plan in plans])
    assert RouteEvaluator(site, Resolutions.of(site).final, supports)(Route.through(supports[:1])).mean_variance <= 0.2


@pytest.mark.parametrize("budget_m", [None, 500])
def test_points_become_even_routes_that_come_home_within_their_endurance(tmp_path, capsys, budget_m):
    points = np.random.default_rng(0).uniform(30, (370, 270), (50, 2))
    points = points[shapely.contains_xy(FIELD.buffer(-12), *points.T)]
    survey = write_survey(
        tmp_path,
        vehicle={"turn_radius_m": 3, "end": lon_lat((40, 40))[0].tolist()},
        plan=budget_m and {"budget_m": budget_m},
    )
    command = [
        "plan",
        survey,
        "--visit",
        write_places(tmp_path / "p.csv", points),
        "--vehicles",
        3,
        "--out",
        tmp_path / "r.csv",
        "--json",
    ]
    assert main(list(map(str, command))) == 0
    said, track = json.loads(capsys.readouterr().out), shapely.LineString(places(tmp_path / "r.csv"))
    assert FIELD.covers(track)
    assert said["visited"] == shapely.dwithin(track, shapely.points(points), 10.5).sum()
    if budget_m:
        assert max(said["lengths_m"]) <= 500
        assert 15 < said["visited"] < len(points)
        assert "beyond the budgets" in said["warnings"][0]
    else:
        assert shapely.dwithin(track, shapely.points(points), 0.01).all()
        assert max(said["lengths_m"]) < min(1.4 * min(said["lengths_m"]), 1050)


@pytest.mark.long
@pytest.mark.parametrize("model", [{}, UNSET | {"kind": "intensity", "range_m": 150, "learn": False}])
def test_a_restart_and_a_relay_count_each_row_once_and_a_replay_is_the_run(tmp_path, model):
    changes = {"model": model, "vehicle": {"swath_m": 4}, "plan": {"budget_m": 500}}
    setup = SurveySetup.load(write_survey(tmp_path, fleet=fleet_of(), **changes))
    fleet = FleetLoop(setup, quick)
    fleet.loops[2].recorded.add_share = lambda it, now_s, hear=fleet.loops[2].recorded.add_share: (
        it.name == "b" and hear(it, now_s)
    )
    for until_s in (60, 150):  # c never hears a, and a restarts
        with Journal(tmp_path / "journal", setup.site, False) as journal:
            old, fleet.loops[0] = fleet.loops[0], ClosedLoop(setup.fleet[0], quick, journal)
            fleet.loops[0].rig = old.rig
            fleet.loops[0].survey.peers.start(old.rig.time_s, until_s)
            while min(loop.rig.time_s for loop in fleet.loops) < until_s:
                fleet.step()
            fleet.loops[0].recorded.stop(fleet.loops[0].rig.time_s)
    rows = [loop.survey.mission.live_map.dataset.rows()[:, :2] for loop in fleet.loops]
    assert len(rows[0]) - 1 <= len(rows[1]) == len(rows[2]) == len(np.unique(rows[1].round(2), axis=0)) > 80
    with Journal(tmp_path / "out", setup.site, False) as out:
        reproduce(setup.fleet[0], tmp_path / "journal", out)
    assert (tmp_path / "out/fleet.csv").read_bytes() == (tmp_path / "journal/fleet.csv").read_bytes()


@pytest.mark.long
def test_a_fast_vehicle_stands_by_and_then_finishes_for_one_that_is_stuck(tmp_path):
    stuck = {"faults": [{"kind": "lost-fix", "at_s": 150, "seconds": 1e4}]}
    setup = SurveySetup.load(write_survey(tmp_path, fleet=fleet_of()[:2], plan=TARGET | {"dropout_s": 250}))
    fleet, reasons = FleetLoop(setup, quick), set()
    fleet.loops[1] = ClosedLoop(setup.fleet[1].with_sections(sim=stuck), quick)
    while fleet.loops[0].steer.state != "done":
        fleet.step()
        reasons.add(fleet.loops[0].steer.reason)
    assert any("stands by" in reason for reason in reasons)
    assert fleet.loops[0].survey.mission.live_map.kriging.mean_variance <= 0.2
    assert FIELD.buffer(1).covers(
        shapely.transform(true_track(fleet.loops[0]), lambda it: metres(setup.site.frame.lon_lat(it)))
    )


def test_rows_of_another_kind_of_map_or_from_far_away_are_not_taken(tmp_path):
    loop = ClosedLoop(SurveySetup.load(write_survey(tmp_path, fleet=fleet_of(), vehicle={"name": "a"})), quick)
    said = next(body for topic, body in loop.step(None) + loop.step(None) if topic == "share") | {"name": "b"}
    rows = [(*lon_lat((90, 90))[0], 5.0, 0.0, "b"), (-100.0, -50.0, 5.0, 0.0, "b")]
    for terms, count in (("risk", 0), (said["terms"], 1), (said["terms"], 1)):
        loop.recorded.add_share(ShareMessage.model_validate(said | {"terms": terms, "batches": [(0, rows)]}), 0.0)
        loop.step(None)
        assert len(loop.survey.mission.live_map.kriging.supports) == count
        assert ("maps something else" in str(loop.survey.peers.fault(0.0))) == (not count)
    with pytest.raises(ValueError, match="finite"):
        ShareMessage.model_validate(said | {"batches": [(0, [(10.0, 50.0, float("nan"), 0.0, "b")])]})


class Radio(ExitStack):
    """Relays TCP connections to an address. While it is cut, bytes vanish and nobody is told."""

    def __init__(self, address):
        super().__init__()
        self._server = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._to = int(address.rpartition(":")[2])
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self.is_cut = False
        self._stopping = threading.Event()
        (thread := threading.Thread(target=self._relay, daemon=True)).start()
        self.callback(thread.join)
        self.callback(self._stopping.set)

    def _relay(self):
        pairs, spoilt = {}, set()
        while not self._stopping.is_set():
            for ready in select.select([self._server, *pairs], [], [], 0.05)[0]:
                with contextlib.suppress(OSError, KeyError):
                    if ready is self._server:
                        with ExitStack() as stack:
                            near = stack.enter_context(ready.accept()[0])
                            pairs[near] = far = socket.create_connection(("127.0.0.1", self._to))
                            pairs[far] = near
                            stack.pop_all()
                    elif not (data := ready.recv(65536)):
                        pairs.pop(pairs[ready]).close()
                        pairs.pop(ready).close()
                    elif self.is_cut or ready in spoilt:
                        spoilt |= {ready, pairs[ready]}
                    else:
                        pairs[ready].sendall(data)
        for connection in pairs:
            connection.close()


def live_map(vehicle):
    with ControlClient(vehicle.setup.config.sections.bus.control, None) as client:
        patches = client.ask({"command": "map"})["patches"]
    return np.frombuffer(b"".join(it["mean"] + it["variance"] for it in patches), "<f4")


@pytest.mark.long
def test_three_daemons_mend_a_cut_link_and_cover_a_killed_vehicles_ground(tmp_path, capsys):
    addresses = [free_address() for _ in NAMES]
    with ExitStack() as stack:
        from_a, to_a = stack.enter_context(Radio(addresses[0])), [stack.enter_context(Radio(it)) for it in addresses]
        vehicles = []
        for name, own in zip(NAMES, addresses, strict=True):
            heard_at = [it.address for it in to_a] if name == "a" else [from_a.address, *addresses[1:]]
            (tmp_path / name).mkdir()
            changes = {"plan": TARGET | {"dropout_s": 8, "target_variance": 0.15}, "sim": {"gps_hz": 4}}
            changes |= {"bus": {"publish": own, "control": free_address()}, "vehicle": {"name": name}}
            vehicles.append(
                stack.enter_context(
                    Driving(write_live_survey(tmp_path / name, fleet=fleet_of(address=heard_at), **changes), 10)
                )
            )
        a, b, c = vehicles

        def status(vehicle, key):
            return vehicle.heard.get("status", {}).get(key, 0)

        def order(*words, to=vehicles):
            assert [main(["ctl", str(it.setup.config.path), *words]) for it in to] == [0] * len(to)

        until(lambda: all(status(it, "distance_m") > 30 for it in vehicles))
        for radio in (from_a, *to_a):
            radio.is_cut = True
        until(lambda: status(b, "supports") > status(a, "supports") + 5 and "fleet" in status(a, "faults"))
        assert a.bench.steer.state == "guiding"
        order("pause")
        for radio in (from_a, *to_a):
            radio.is_cut = False
        until(lambda: np.ptp([status(it, "mean_variance") for it in vehicles]) < 1e-9)
        for other in (b, c):
            assert live_map(other) == pytest.approx(live_map(a), abs=0.01, nan_ok=True)
        c.daemon.kill()
        order("resume", to=[a, b])
        until(lambda: status(a, "state") == status(b, "state") == "done")
        # Equal counts would not do: each may still lack the other's last support.
        until(lambda: abs(status(a, "mean_variance") - status(b, "mean_variance")) < 1e-9)
        assert status(a, "mean_variance") <= 0.15
        assert live_map(b) == pytest.approx(live_map(a), abs=0.01, nan_ok=True)

    assert main(["map", str(a.setup.config.path), "--out", str(tmp_path / "map.csv")]) == 0
    table, lost = read_csv(tmp_path / "map.csv"), Territories(a.setup.problem, a.setup.problem.fleet).initial()[2]
    assert table["variance"][shapely.contains_xy(lost, table["x"], table["y"])].mean() < 0.2 * 100


@pytest.mark.long
def test_the_display_shows_the_other_vehicles_and_which_is_out(tmp_path):
    addresses = [free_address() for _ in NAMES]
    with browser() as launched, ExitStack() as stack:
        surveys = []
        for name, address in zip("ab", addresses, strict=False):  # c never starts
            (tmp_path / name).mkdir()
            changes = {"plan": {"dropout_s": 2}, "bus": {"publish": address, "control": free_address()}}
            changes |= {"vehicle": {"name": name}, "fleet": fleet_of(address=addresses)}
            surveys.append(write_live_survey(tmp_path / name, **changes))
            stack.enter_context(Driving(surveys[-1], 1))
        page = open_page(launched, stack.enter_context(display(surveys[0]))[0])
        page.wait_for_selector("#health:has-text('c: out'):has-text('b: guiding')")
        until(lambda: main(["ctl", str(surveys[1]), "finish"]) == 0)
        page.wait_for_selector("#health:has-text('c: out'):has-text('b: done')")
        page.wait_for_selector("#peers")
        page.screenshot(path=tmp_path / "fleet.png")
        assert not page.errors
