"""Steering for a person at the wheel, who acts late and wanders."""

import math

import numpy as np
import pytest
import shapely

from guidance.loader.revision import Revision
from guidance.loader.setup import SurveySetup
from guidance.planning.route import Pose, Route
from guidance.steering.by_hand import HandSteering
from guidance.steering.drift import DriftEstimator
from guidance.steering.follower import Follower
from guidance.steering.geofence import GeofenceMonitor
from guidance.steering.tracking import track
from guidance.steering.vehicle_state import VehicleState
from sim.driver import Driver
from sim.vehicle import Vehicle
from tests.support.by_hand import PERSON, calmness, drive_by_hand
from tests.support.loops import quick
from tests.support.surveys import problem_of, write_survey

EPOCH_S = 0.2
OPEN_GROUND = shapely.box(-2000, -2000, 2000, 2000)
LEG = Route.through(np.array([[0.0, 0], [1200, 0]]))
STRAIGHT = {"style": "straight"}


def lawnmower(radius_m):
    """Six legs of 80 m. A walker's are joined by square corners."""
    angles = np.linspace(0, math.pi, 25)
    arc = 1.1 * radius_m * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    turn = arc if radius_m else np.array([[0, 0], [0, 6.0]])
    turns = [turn * ((-1) ** leg, 1) + (80 * (1 - leg % 2), leg * turn[-1, 1]) for leg in range(5)]
    return Route.through(np.vstack([(0, 0), *turns, (0, 5 * turn[-1, 1])]))


class Trial:
    """One drive along a route. The guidance expects a reaction of 1 s, whatever the driver's `reaction_s` is."""

    def __init__(
        self, route, reaction_s=1.0, error_deg=5.0, noise_m=0.0, drift_mps=0.0, area=OPEN_GROUND, speedup=1, **vehicle
    ):
        self.problem = problem = problem_of(area, **{"turn_radius_m": 5.0, "reaction_s": 1.0} | vehicle)
        rng, drift, driver = np.random.default_rng(0), DriftEstimator(), Driver(reaction_s)
        follower, geofence = Follower(route, problem.agility_m, drift), GeofenceMonitor(problem)
        self.by_hand = HandSteering(problem, drift)
        radius_m = problem.turn_radius_m
        car = Vehicle(route.pose_at(0), problem.speed_mps, radius_m, math.radians(error_deg), (0, drift_mps), rng)
        places, self.headings_deg = [], []
        while follower.left_m > 0.5:
            east_mps, north_mps = car.velocity_mps
            speed_mps, course_rad = math.hypot(east_mps, north_mps), math.atan2(north_mps, east_mps)
            pose = Pose(*rng.normal(car.pose.point, noise_m), course_rad if radius_m else math.nan)
            at_s = EPOCH_S * len(places)
            by_computer = at_s / speedup, pose, 0.0, speed_mps * speedup, EPOCH_S / speedup
            state = VehicleState(*by_computer, noise_m, True, course_rad, speed_mps, at_s)
            tracking = track(follower, state, speed_mps * EPOCH_S, problem, geofence, self.by_hand)
            assert not tracking.is_lost
            self.headings_deg.append(math.degrees(tracking.steering.angle_rad))
            for heading_deg, seconds in driver.act(self.headings_deg[-1], EPOCH_S):
                car.advance(None if heading_deg is None else math.radians(heading_deg), seconds)
            places.append(car.pose[:2])
        for heading_deg, seconds in driver.act(None, reaction_s):
            car.advance(None if heading_deg is None else math.radians(heading_deg), seconds)
        self.stop = car.pose[:2]
        self.errors_m = shapely.distance(route.line, shapely.points(places))


@pytest.mark.parametrize("reaction_s", [0.0, 1.0, 2.0])
@pytest.mark.parametrize(("turn_radius_m", "speed_mps"), [(5.0, 2.0), (0.0, 1.4), (5.0, 5.0), (20.0, 2.0)])
def test_a_driver_of_any_promptness_stays_within_the_allowance(turn_radius_m, speed_mps, reaction_s):
    trial = Trial(lawnmower(turn_radius_m), reaction_s, turn_radius_m=turn_radius_m, speed_mps=speed_mps)
    assert trial.errors_m.max() < trial.problem.allowance_m


@pytest.mark.parametrize("reaction_s", [0.0, 0.5, 1.0, 2.0])
def test_the_reaction_time_is_learned_and_the_last_turn_is_then_made_closely(reaction_s):
    trial = Trial(lawnmower(5.0), reaction_s, error_deg=0.0)
    assert trial.by_hand.predictor.reaction_s == pytest.approx(reaction_s, abs=0.1)
    assert trial.errors_m[-300:].max() < 0.8


@pytest.mark.parametrize("noise_m", [0.0, 0.5])
def test_the_heading_on_a_leg_is_calm(noise_m):
    changes_per_minute, steady_s = calmness(Trial(LEG, noise_m=noise_m).headings_deg, EPOCH_S)
    assert changes_per_minute < 1
    assert steady_s > 20


def test_steering_is_firmer_beside_the_boundary_and_with_a_narrow_swath():
    calm_m = Trial(LEG).errors_m.std()
    assert Trial(LEG, area=shapely.box(-50, -4, 1300, 4)).errors_m.std() < 0.9 * calm_m
    assert Trial(LEG, swath_m=2.0).errors_m.std() < 0.9 * calm_m


def test_a_steady_cross_current_leaves_no_steady_error():
    errors_m = Trial(LEG, error_deg=0.0, drift_mps=0.4).errors_m
    assert errors_m.max() < 4
    assert errors_m[-500:].max() < 0.1


def test_a_simulation_that_runs_faster_than_real_time_is_steered_the_same():
    assert Trial(lawnmower(5.0), speedup=4).headings_deg == pytest.approx(Trial(lawnmower(5.0)).headings_deg)


def test_a_turn_from_a_standstill_is_called_in_time():
    trial = Trial(lawnmower(5.0).cut(80, 130), error_deg=0.0, speed_mps=4.0)
    assert trial.errors_m.max() < 1.5


def test_the_end_is_called_early_so_that_the_driver_stops_at_it():
    assert Trial(LEG.cut(0, 50), error_deg=0.0).stop == pytest.approx((50, 0), abs=0.5)


@pytest.mark.parametrize(
    ("changes", "reaction_s"),
    [
        ({}, 0.0),
        ({"plan": STRAIGHT}, 1.0),
        ({"plan": STRAIGHT, "nmea_out": {"port": "autopilot.pty"}}, 0.0),
        ({"plan": STRAIGHT, "vehicle": {"reaction_s": 0}}, 0.0),
        ({"vehicle": {"reaction_s": 1.5}}, 1.5),
    ],
)
def test_a_straight_style_with_no_autopilot_is_steered_by_hand_except_in_older_journals(tmp_path, changes, reaction_s):
    setup = SurveySetup.load(write_survey(tmp_path, **changes))
    assert setup.problem.reaction_s == reaction_s
    assert setup.problem.allowance_m == max(3.0, 8 * reaction_s)
    assert setup.with_revision(Revision.PROFILE).problem.reaction_s == 0


@pytest.mark.long
@pytest.mark.parametrize(("turn_radius_m", "speed_mps"), [(5, 2.0), (0, 1.4), (5, 5.0)])
def test_a_slow_driver_finishes_inside_the_site_with_no_stray_and_no_hold(tmp_path, turn_radius_m, speed_mps):
    vehicle = {"turn_radius_m": turn_radius_m, "speed_mps": speed_mps}
    survey = write_survey(tmp_path, plan=STRAIGHT, vehicle=vehicle, sim=PERSON | {"gps_hz": 4.0})
    drive = drive_by_hand(SurveySetup.load(survey), quick)
    assert drive.clearance_m > 0.5
    assert (drive.strays, drive.holds) == (0, 0)
    assert drive.loop.rig.vehicle.distance_m > 1150
