"""True fields. Each maps frame points to an anomaly in nT."""

import math
from collections.abc import Callable

import numpy as np
import shapely
from scipy import fft
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree, QhullError

from guidance.arrays import Floats
from guidance.errors import InputError
from guidance.field.model import Model
from guidance.job import Job
from guidance.site.tables import read_points
from sim.settings import Settings

Truth = Callable[[Floats], Floats]

_MOST_NODES = 2048  # along each side of a random field
_INCLINATION_RAD = math.radians(60)
_EARTH = np.array([0, math.cos(_INCLINATION_RAD), -math.sin(_INCLINATION_RAD)])  # its field's direction
_DIPOLE_REACH_M = 60.0  # the largest dipole has fallen below 0.02 nT


def make_truth(job: Job, settings: Settings) -> Truth:
    rng, area = np.random.default_rng([settings.seed, 1]), job.site.area
    if settings.table is not None:
        rows = read_points(settings.table, job.site.frame, settings.table_column)
        try:
            return from_table(area, rows)
        except (QhullError, ValueError) as error:
            raise InputError(f"{settings.table}: has too few points on the site to make a field of") from error
    regional = random_field(area, job.model, rng)
    if settings.truth == "random-field":
        return regional
    buried = dipoles(*scatter_dipoles(area, settings.dipoles, rng))
    return lambda points: regional(points) + buried(points)


def random_field(area: shapely.Geometry, model: Model, rng: np.random.Generator) -> Truth:
    """A Gaussian random field with the model's covariance, by circulant embedding on a padded grid."""
    covariance = model.covariance
    low, high = np.reshape(area.bounds, (2, 2))
    extent_m = high - low + 4 * covariance.range_m
    step_m = max(covariance.minor_range_m / 32, extent_m.max() / _MOST_NODES)
    shape = [fft.next_fast_len(math.ceil(side_m / step_m)) for side_m in extent_m]
    lags_m = np.stack(np.meshgrid(*(fft.fftfreq(n) * n * step_m for n in shape), indexing="ij"), axis=-1)
    correlations = covariance.between(np.zeros((1, 2)), lags_m.reshape(-1, 2)).reshape(shape)
    spectrum = np.sqrt(model.sill * np.maximum(fft.rfft2(correlations).real, 0))
    nodes = fft.irfft2(spectrum * fft.rfft2(rng.normal(size=shape)), shape)

    def at(points: Floats) -> Floats:
        values: Floats = map_coordinates(nodes, ((points - low) / step_m).T, order=1, mode="grid-wrap")
        return values

    return at


def scatter_dipoles(area: shapely.Geometry, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Shell-sized objects, 1 to 3 m below the sensor: rows of x, y, depth, and their moments (east, north, up)."""
    low, high = np.reshape(area.bounds, (2, 2))
    places = np.empty((0, 2))
    while len(places) < count:
        tries = rng.uniform(low, high, (max(count, 1000), 2))
        places = np.vstack([places, tries[shapely.contains_xy(area, *tries.T)]])
    moments_am2 = 10 ** rng.uniform(-0.5, 1, (count, 1)) * (_EARTH + rng.normal(0, 0.3, (count, 3)))
    return np.column_stack([places[:count], rng.uniform(1, 3, count)]), moments_am2


def dipoles(places_m: Floats, moments_am2: Floats) -> Truth:
    """The total-field anomaly: 100 nT m^3 / (A m^2) x (3 (m.r) r / r^2 - m) / r^3, along the Earth's field."""
    tree = KDTree(places_m[:, :2])

    def at(points: Floats) -> Floats:
        pairs = KDTree(points).sparse_distance_matrix(tree, _DIPOLE_REACH_M, output_type="ndarray")
        offsets_m = np.column_stack([points[pairs["i"]] - places_m[pairs["j"], :2], places_m[pairs["j"], 2]])
        moments, ranges_m2 = moments_am2[pairs["j"]], (offsets_m**2).sum(axis=1)
        along = 3 * (moments * offsets_m).sum(axis=1) * (offsets_m @ _EARTH) / ranges_m2 - moments @ _EARTH
        return np.bincount(pairs["i"], 100 * along / ranges_m2**1.5, len(points)).astype(float)

    return at


def from_table(area: shapely.Geometry, rows: Floats) -> Truth:
    """A real survey, rows of x, y, value: linear between its points, and the nearest value beyond them."""
    around = area.envelope.buffer(math.sqrt(area.area) / 10)
    rows = rows[shapely.contains_xy(around, rows[:, 0], rows[:, 1])]
    linear, tree = LinearNDInterpolator(rows[:, :2], rows[:, 2]), KDTree(rows[:, :2])

    def at(points: Floats) -> Floats:
        values: Floats = linear(points)
        if (is_beyond := np.isnan(values)).any():
            values[is_beyond] = rows[tree.query(points[is_beyond])[1], 2]
        return values

    return at
