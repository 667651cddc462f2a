"""Lines of readings over buried dipoles. The fields come from choclo, which shares nothing with our dipoles."""

import math
from typing import NamedTuple

import numpy as np
from choclo.dipole import magnetic_field
from numba import njit
from scipy.optimize import linear_sum_assignment

from guidance.cli.condition import measure
from guidance.config.schema import ConditioningSection
from guidance.config.targets import TargetsSection
from guidance.sensing.pipeline import Picking, ReadingPipeline
from guidance.site.readings import Readings
from guidance.targets.conditions import Conditions
from guidance.targets.dipole import Sensor
from guidance.targets.main_field import MainField

NORTH_RAD = math.pi / 2
DOWN = np.array([0.0, 0.0, -1.0])


class Objects(NamedTuple):
    places: np.ndarray  # east, north and up from the sensor
    moments_am2: np.ndarray


class Errors(NamedTuple):
    """Of each object, against the target that is matched to it. They are infinite if there is none within 3 m."""

    position_m: np.ndarray
    depth_m: np.ndarray
    moment: np.ndarray  # as a share
    targets: list  # or None, for each object
    extra: int  # targets that match no object

    @property
    def within_limits(self):
        return (self.position_m <= 0.15) & (self.depth_m <= 0.15) & (self.moment <= 0.25)


def direction(inclination_deg, declination_deg=0.0):
    inclination, declination = np.radians([inclination_deg, declination_deg])
    level = np.cos(inclination)
    return np.array([level * np.sin(declination), level * np.cos(declination), -np.sin(inclination)])


@njit
def _fields_nt(points, places, moments_am2):
    fields = np.zeros((len(points), 3))
    for row, (east, north, up) in enumerate(points):
        for index, (x, y, z) in enumerate(places):
            if abs(east - x) + abs(north - y) < 60:
                moment_x, moment_y, moment_z = moments_am2[index]
                tesla = magnetic_field(east, north, up, x, y, z, moment_x, moment_y, moment_z)
                for axis in range(3):
                    fields[row, axis] += 1e9 * tesla[axis]
    return fields


def fields_nt(points, objects, up_m=0.0):
    """The anomaly's three components, at points of x and y."""
    return _fields_nt(np.column_stack([points, np.zeros(len(points)) + up_m]), *objects)


def total_nt(points, objects, main, up_m=0.0):
    """The length of the whole field, with no linear approximation."""
    return np.linalg.norm(50_000 * main + fields_nt(points, objects, up_m), axis=1)


def bury(rng, centres, main, below_m=(0.8, 2.0), moment_am2=(0.2, 3.0), scatter=0.4):
    """An object at each centre. Its moment points along the main field, give or take `scatter` on each axis."""
    count = len(centres)
    directions = main + rng.normal(0, scatter, (count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    sizes = np.exp(rng.uniform(*np.log(moment_am2), (count, 1)))
    return Objects(np.column_stack([centres, -rng.uniform(*below_m, count)]), sizes * directions)


def lattice(rng, columns, rows, apart_m=14.0):
    """Centres that are well apart, and anywhere between two lines."""
    nodes = (np.indices((columns, rows)).reshape(2, -1).T + 1.0) * apart_m
    return nodes + rng.uniform(-1.5, 1.5, nodes.shape)


def lines(length_m, offsets_m, step_m=0.1):
    """Lines along x, driven to and fro: the points, and the line of each."""
    xs = np.arange(0, length_m, step_m)
    parts = [np.column_stack([xs[:: (-1) ** line], np.full(len(xs), y)]) for line, y in enumerate(offsets_m)]
    return np.vstack(parts), np.repeat(np.arange(len(parts)), len(xs))


def misplaced(rng, points, line_numbers, error_m):
    """Where a receiver puts the points: each line is off by `error_m` on each axis, and each point by up to 2 cm."""
    shifts = rng.normal(0, error_m, (line_numbers.max() + 1, 2))
    return points + shifts[line_numbers] + rng.normal(0, min(error_m, 0.02), points.shape)


def profile_and_picks(points, values, line_numbers=None, pick_nt=3.0, picking=None):
    line_numbers = np.zeros(len(values)) if line_numbers is None else line_numbers
    readings = Readings(points, values, np.arange(len(values)) / 10, line_numbers, None, [])
    pipeline = ReadingPipeline(ConditioningSection(pick_nt=pick_nt), 10.0, NORTH_RAD, picking=picking or Picking())
    whole = measure(pipeline, readings)
    return whole.profile, whole.picks


def conditions_of(inclination_deg, declination_deg=0.0, separation_m=0.0, is_fluxgate=False, **settings):
    main_field = MainField(inclination_deg, declination_deg)
    main = main_field.direction(NORTH_RAD)
    sensor = Sensor(main, DOWN if is_fluxgate else main, separation_m)
    return Conditions(TargetsSection(**settings), main_field, sensor, window_m=20.0)


def errors_of(objects, targets):
    points = np.reshape([(target.x_m, target.y_m) for target in targets], (-1, 2))
    apart_m = np.linalg.norm(objects.places[:, None, :2] - points, axis=2)
    errors = np.full((3, len(objects.places)), np.inf)
    matched = [None] * len(objects.places)
    for index, found in zip(*linear_sum_assignment(np.minimum(apart_m, 3.0)), strict=True):
        if apart_m[index, found] < 3:
            matched[index] = target = targets[found]
            moment_error = abs(target.moment_am2 / np.linalg.norm(objects.moments_am2[index]) - 1)
            errors[:, index] = (
                apart_m[index, found],
                abs(target.below_sensor_m + objects.places[index, 2]),
                moment_error,
            )
    return Errors(*errors, matched, len(targets) - sum(target is not None for target in matched))
