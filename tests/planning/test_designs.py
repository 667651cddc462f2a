import json
import math

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from guidance.cli import main
from guidance.config.schemes import PATH_SCHEMES, POINT_SCHEMES
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.planning.designs.crossing import Target, crossing_chance, lines_chance, spacing_for
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.planner import Planner
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.protocol.commands import parse_command
from sim.closed_loop import ClosedLoop
from tests.support import plain
from tests.support.loops import bodies, command, corners, drive, quick, true_track
from tests.support.places import PARCELS, places, write_places
from tests.support.surveys import FIELD, lon_lat, write_survey


@pytest.fixture
def run(capsys):
    def run(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("radius_m", [0, 8])
@pytest.mark.parametrize("scheme", PATH_SCHEMES)
def test_every_path_scheme_is_legal_uses_its_budget_and_spans_the_site(tmp_path, scheme, radius_m):
    vehicle = {"turn_radius_m": radius_m, "end": lon_lat((60, 250))[0].tolist()}
    section = {"scheme": scheme, "budget_m": 5000}
    setup = SurveySetup.load(write_survey(tmp_path, PARCELS, site={"margin_m": 2}, vehicle=vehicle, plan=section))
    request = PlanRequest(setup.start, 5000.0, 0.0)
    plan = Planner(setup.problem).plan(request)
    assert not ConstraintChecker(setup.problem).violations(plan.route, request)
    assert plan.ends_by == "design"
    assert [note.code for note in plan.notes] == ["outside-site"]  # between the parcels
    assert plan.route.length_m > 4200
    assert plan.mean_variance < 0.35


def test_a_spacing_or_a_target_sizes_a_design_and_a_seed_redraws_it(run, tmp_path):
    survey = write_survey(tmp_path, shapely.box(0, 0, 400, 300), plan=None)
    out = tmp_path / "d.csv"
    run("design", survey, "--scheme", "systematic", "--spacing-m", 50, "--azimuth-deg", 0, "--out", out)
    across = shapely.LineString(places(out)).intersection(shapely.LineString([(0, 150), (400, 150)]))
    assert sorted(shapely.get_coordinates(across)[:, 0]) == pytest.approx(np.arange(25, 400, 50), abs=0.1)
    survey = write_survey(tmp_path, plan={"budget_m": None, "target_variance": 0.2})
    drawn = [run("design", survey, "--scheme", "hilbert", "--seed", seed, "--out", out) for seed in (1, 1, 2)]
    assert drawn[0] == drawn[1] != drawn[2]
    assert 0.17 < drawn[0]["mean_variance"] <= 0.2


def test_the_daemon_drives_a_design_as_drawn_through_a_restart_and_a_new_keep_out(run, tmp_path):
    setup = SurveySetup.load(write_survey(tmp_path, plan={"scheme": "zigzag", "budget_m": 2600, "spacing_m": 60}))
    run("design", setup.config.path, "--scheme", "zigzag", "--out", tmp_path / "d.csv")
    drawn = shapely.LineString(setup.inputs.read_table(tmp_path / "d.csv"))
    zone = shapely.box(60, 200, 110, 280)
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        first = ClosedLoop(setup, quick, journal)
        while first.rig.vehicle.distance_m < 700:
            first.step(first.steer.heading_deg)
        first.recorded.stop(first.rig.time_s)
    assert first.survey.mission.route_manager.routes == 1
    assert shapely.distance(shapely.points(first.rig.track[:, :2]), drawn).max() < 1.5
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        second = ClosedLoop(setup, quick, journal)
        second.rig.vehicle.pose = first.rig.vehicle.pose
        second.recorded.handle_command(
            parse_command({"command": "keep-out", "polygon": lon_lat(zone.exterior.coords).tolist()}), 0.0
        )
        second.run()
    zone = shapely.transform(zone, lambda points: setup.site.frame.metres(lon_lat(points)))
    driven = shapely.MultiLineString([true_track(first), shapely.LineString(second.rig.track[1:, :2])])
    assert second.steer.reason == "the design has been driven"
    assert not driven.intersects(zone)
    assert drawn.difference(zone.buffer(30)).difference(driven.buffer(4)).length < 0.08 * drawn.length
    assert driven.length < 1.15 * drawn.length


def walk_along_lines(folder):
    """A walker who starts between two lines that run north, at x = 15 and 75 m, in a plot with a margin of 5 m."""
    sections = {
        "site": {"margin_m": 5},
        "model": {"range_m": 40},
        "vehicle": {"turn_radius_m": 0, "speed_mps": 1.0},
        "plan": {"scheme": "systematic", "spacing_m": 60, "budget_m": None},
        "sim": {"gps_hz": 2.0},
    }
    return ClosedLoop(
        SurveySetup.load(write_survey(folder, shapely.box(0, 0, 90, 120), start=(45, 10), **sections)), quick
    )


def test_what_a_new_keep_out_takes_from_a_design_is_noted(tmp_path):
    loop = walk_along_lines(tmp_path)
    command(loop, "keep-out", polygon=corners(shapely.box(70, 40, 80, 80)))
    (text,) = [event["text"] for event in bodies(drive(loop, 10), "event") if event["kind"] == "note"]
    assert "of the design is now barred" in text
    assert 50 <= float(text.split()[0]) < 56  # the keep-out, its margins and the allowance


def test_a_vehicle_that_is_cut_off_from_a_design_is_held_and_not_told_that_it_is_driven(tmp_path):
    loop = walk_along_lines(tmp_path)
    loop.gives_up = False
    fence = shapely.box(28, 1, 62, 26).difference(shapely.box(30, 0, 60, 24))  # with gaps of 1 m
    command(loop, "keep-out", polygon=corners(fence))
    drive(loop, 10)
    assert loop.steer.state == "hold"
    assert "cut off from" in loop.steer.reason
    command(loop, "undo")
    drive(loop, 5)
    assert loop.steer.state == "guiding"


def test_a_users_own_lines_are_driven_and_a_scheme_seeds_the_search(run, tmp_path):
    lines = np.array([(40, 60), (360, 60), (360, 150), (40, 150)])  # the second crosses the pond
    write_places(tmp_path / "own.csv", lines, line=[1, 1, 2, 2])
    out = tmp_path / "r.csv"
    run("plan", write_survey(tmp_path, plan={"route": "own.csv", "budget_m": None}), "--out", out)
    route = shapely.LineString(places(out))
    assert FIELD.covers(route)
    assert shapely.MultiLineString(lines.reshape(2, 2, 2).tolist()).difference(route.buffer(0.1)).length < 110
    survey = write_survey(tmp_path, plan={"seeds": "hilbert", "budget_m": 2500})
    seeded = run("plan", survey, "--out", out, "--seconds", 0)
    drawn = run("design", survey, "--scheme", "hilbert", "--out", tmp_path / "d.csv")
    design = shapely.LineString(places(tmp_path / "d.csv"))
    assert design.difference(shapely.LineString(places(out)).buffer(0.1)).length < 1
    assert seeded["mean_variance"] < drawn["mean_variance"] + 0.005


@pytest.mark.parametrize("count", [1, 37])
@pytest.mark.parametrize("scheme", POINT_SCHEMES[:-2])
def test_every_point_scheme_gives_as_many_as_asked_on_the_site(run, tmp_path, scheme, count):
    survey = write_survey(tmp_path, PARCELS, site={"margin_m": 5}, vehicle=None, plan=None)
    flags = ["--greedy"] if count > 1 else []
    scores = run("design", survey, "--scheme", scheme, "--points", count, "--out", tmp_path / "p.csv", *flags)
    points = places(tmp_path / "p.csv")
    assert len(np.unique(points, axis=0)) == count
    assert shapely.contains_xy(PARCELS.buffer(-4.9), *points.T).all()
    assert run("score", survey, tmp_path / "p.csv")["mean_variance"] == pytest.approx(scores["mean_variance"], rel=1e-4)


def test_each_point_scheme_is_best_at_its_own_aim(run, tmp_path):
    survey = write_survey(tmp_path, shapely.box(0, 0, 400, 400), plan=None)
    schemes = ["random", "grid", "triangular", "mmsd", "warrick-myers", "nested", "second-phase"]
    found, scores = {}, {}
    for name in [*schemes, "second-phase --greedy"]:
        scores[name] = run("design", survey, "--scheme", *name.split(), "--points", 25, "--out", tmp_path / "p.csv")
        found[name] = places(tmp_path / "p.csv")
    probes = np.random.default_rng(0).uniform(0, 400, (5000, 2))
    mean_m = {name: KDTree(points).query(probes)[0].mean() for name, points in found.items()}
    spread = {name: np.histogram(pdist(points), 10, (0, 283))[0].std() for name, points in found.items()}
    assert np.sort(found["grid"], axis=0) == pytest.approx(
        np.repeat([[40, 120, 200, 280, 360]] * 2, 5, axis=1).T, abs=2.5
    )
    assert mean_m["mmsd"] < 1.02 * mean_m["grid"] < 0.85 * mean_m["random"]
    assert spread["warrick-myers"] < spread["random"] / 3
    assert (
        scores["second-phase"]["mean_variance"]
        < scores["second-phase --greedy"]["mean_variance"]
        < scores["random"]["mean_variance"]
    )
    assert KDTree(found["nested"]).query(found["nested"], 2)[0][:, 1].min() == pytest.approx(200 / 27, abs=0.1)


@pytest.mark.parametrize("scheme", ["mmsd", "second-phase", "max-risk", "max-risk-variance"])
def test_weights_prior_data_and_risk_draw_points_their_way(run, tmp_path, scheme):
    prior = np.random.default_rng(0).uniform(0, (400, 300), (200, 2))
    x, _ = prior.T
    if "risk" in scheme:
        write_places(tmp_path / "e.csv", prior, positives=np.where(x > 200, 4, 0), trials=np.full(len(prior), 10))
        changes = [{"site": {"prior": "e.csv"}, "model": {"kind": "risk", "sill": 2.0, "nugget": None}}]
    else:
        western = prior[x < 200]
        write_places(tmp_path / "e.csv", western, value=np.zeros(len(western)))
        write_places(tmp_path / "w.csv", [(100, 150), (300, 150)], weight=[1, 20])
        changes = [{"site": {"prior": "e.csv"}}, {"site": {"weights": "w.csv"}}]
    for change in changes:
        survey = write_survey(tmp_path, **change)
        run("design", survey, "--scheme", scheme, "--points", 40, "--greedy", "--out", tmp_path / "p.csv")
        assert (places(tmp_path / "p.csv")[:, 0] > 200).mean() >= 0.7


def test_scores_agree_with_a_dense_solve_and_with_geometry(run, tmp_path):
    survey = write_survey(tmp_path, model={"neighbourhood_m": 1000}, plan={"cost_per_m": 2.0})
    track = np.array([(0, 50), (400, 50), (400, 150), (0, 150)])
    scores = run("score", survey, write_places(tmp_path / "t.csv", track))
    setup = SurveySetup.load(survey)
    route = Route.through(setup.inputs.read_table(tmp_path / "t.csv"))
    supports = route.supports(15.0)
    variance = plain.krige(setup.model, np.column_stack([supports, 0 * supports[:, 0]]), setup.grid.points)[1] / 100
    log_det = np.linalg.slogdet(setup.model.covariance.between(supports, supports) + 0.01 * np.eye(len(supports)))[1]
    expected = {
        "length_m": 900,
        "turns": 2,
        "turning_deg": 180,
        "cost": 1800,
        "in_keep_outs_m": 60,
        "largest_void_m": 150,
    }
    expected |= {"mean_variance": setup.grid.weights @ variance, "max_variance": variance.max(), "log_det": log_det}
    assert {name: scores[name] for name in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("radius_m", "swath_m"), [(10, 0), (30, 4), (49, 0), (70, 0)])
def test_the_chance_of_crossing_a_circle_is_its_closed_form(run, tmp_path, radius_m, swath_m):
    survey = write_survey(tmp_path, shapely.box(0, 0, 500, 300), vehicle={"swath_m": swath_m or None})
    ends = np.array([(x, y) for x in range(50, 500, 100) for y in (0, 300)])
    track = write_places(tmp_path / "t.csv", ends, line=ends[:, 0])
    closed = min((2 * radius_m + swath_m) / 100, 1)
    assert run("score", survey, track, "--target-m", radius_m)["crossing_chance"] == pytest.approx(closed, abs=1e-4)
    wanted = run("spacing", "--target-m", radius_m, "--swath-m", swath_m, "--chance", closed)["spacing_m"]
    assert wanted == pytest.approx(max(100, 2 * radius_m))


@pytest.mark.parametrize("angle_rad", [None, 0.0, 0.6])
def test_an_ellipse_is_crossed_as_often_as_random_throws_are_and_the_spacing_inverts_it(angle_rad):
    target = Target(60.0, 15.0, angle_rad)
    rng = np.random.default_rng(0)
    lines = shapely.MultiLineString([[(-200, y), (700, y)] for y in range(-150, 700, 100)])
    angles = rng.uniform(0, math.pi, 4000) if angle_rad is None else np.full(4000, angle_rad)
    around = np.linspace(0, 2 * math.pi, 60)
    centres = rng.uniform(0, 500, (4000, 2)) @ (1, 1j)
    rims = (60 * np.cos(around) + 15j * np.sin(around)) * np.exp(1j * angles)[:, None] + centres[:, None]
    thrown = shapely.dwithin(shapely.polygons(np.stack([rims.real, rims.imag], axis=2)), lines, 3.0).mean()
    chance = crossing_chance(shapely.box(0, 0, 500, 500), lines, target, 6.0)
    assert chance == pytest.approx(thrown, abs=0.025)
    assert chance == pytest.approx(lines_chance(100.0, target, 6.0), abs=0.004)
    assert spacing_for(lines_chance(100.0, target, 6.0), target, 6.0) == pytest.approx(100)
