"""The true fields that a simulated magnetometer measures: geology, and the dipoles of buried objects."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from scipy import fft
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree, QhullError

from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.loader.setup import SurveySetup
from guidance.loader.targets import main_field_of
from guidance.targets.main_field import MainField
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from sim.settings import Settings

Truth = Callable[[Floats], Floats]  # maps frame points to a field's value there: for a magnetic one, its anomaly in nT

_DEFAULT_GEOLOGY_NT = 20.0
_MIN_GEOLOGY_RANGE_M = 200  # by default, where the survey looks for objects rather than maps the field
_CLUSTER_PEAK_PER_M2 = 200 / (2 * math.pi * 50**2)  # of a target area: 200 shells with a standard deviation of 50 m
_NODES_PER_RANGE = 32
_MAX_NODES = 2048  # along each side of a random field
_MIN_CANDIDATES = 1000  # random points drawn at a time
_CANDIDATES_PER_OBJECT = 50  # from which clutter is thinned

_USUAL_MAIN_FIELD = MainField(60.0, 0.0).direction(math.pi / 2)  # x, y, up
_MU0_OVER_4PI = 100  # in nT m^3 / (A m^2)
_DIPOLE_CUTOFF_M = 60.0  # the largest dipole has fallen below 0.02 nT


class BuriedObjects(NamedTuple):
    """Objects that each act as a point dipole."""

    places_m: Floats  # rows of x, y and depth below the sensor
    moments_am2: Floats  # rows of east, north, up


class World:
    """The simulated ground that a survey's [sim] section describes: geology, and the objects buried in it.

    `objects` are rows of x, y, and lie `below_m` under the sensor.
    `is_target` tells those of a target area from scattered clutter.
    """

    def __init__(self, setup: SurveySetup, settings: Settings) -> None:
        rng = np.random.default_rng([settings.seed, 1])
        self.geology = _geology(setup, settings, rng)
        buried, target_count = _buried_objects(setup, settings, rng)
        self.objects, self.below_m = _split_depths(buried.places_m)
        self.is_target = np.arange(len(self.objects)) < target_count
        self.moments_am2 = buried.moments_am2
        if settings.moments_am2:
            least_am2, most_am2 = sorted(settings.moments_am2)
            sizes_am2 = least_am2 * (most_am2 / least_am2) ** rng.random(len(self.objects))
            self.moments_am2 = self.moments_am2 * (sizes_am2 / np.linalg.norm(self.moments_am2, axis=1))[:, None]
        self._setup = setup
        self._dipoles_by_height: dict[float, Truth] = {}

    def field_nt(self, points: Floats, up_m: float = 0.0) -> Floats:
        """Return the anomaly at the sensor's height, or `up_m` above it. Geology is too deep to change with that."""
        if not len(self.objects):
            return self.geology(points)
        if up_m not in self._dipoles_by_height:
            places_m = np.column_stack([self.objects, self.below_m + up_m])
            self._dipoles_by_height[up_m] = dipoles(places_m, self.moments_am2, _main_field(self._setup))
        return self.geology(points) + self._dipoles_by_height[up_m](points)


class FiringRange:
    """The clustered site of Flagg and others: normal clusters of shells, over clutter whose density varies.

    `targets`, the clusters' shells, and `clutter` are rows of x, y.
    """

    def __init__(
        self,
        area: shapely.Geometry,
        cluster_count: int,
        sigma_m: float,
        clutter_count: float,
        rng: np.random.Generator,
        model: Model | None = None,
        crowding: float = 1.0,
    ) -> None:
        """Draw a site whose clusters have the standard deviation `sigma_m`, with `clutter_count` objects on average.

        `model` is that of the log of the clutter's density. `crowding` multiplies the clusters' density.
        """
        self._peak_per_m2 = crowding * _CLUSTER_PEAK_PER_M2
        self._sigma_m = sigma_m
        self._centres = _uniform_points(area, cluster_count, rng)
        cluster_sizes = rng.poisson(self._peak_per_m2 * 2 * math.pi * sigma_m**2, cluster_count)
        targets = rng.normal(np.repeat(self._centres, cluster_sizes, axis=0), sigma_m)
        self.targets = targets[shapely.contains_xy(area, *targets.T)]

        model = model or _noise_free_model(Covariance("matern", math.sqrt(area.area) / 5, 1.0), 1.0)
        self._log_clutter = random_field(area, model, rng)
        self._median_clutter_per_m2 = clutter_count / area.area / math.exp(model.sill / 2)
        candidates = _uniform_points(area, max(int(_CANDIDATES_PER_OBJECT * clutter_count), _MIN_CANDIDATES), rng)
        expected_counts = self._clutter_per_m2(candidates) * area.area / len(candidates)
        counts = np.ceil(expected_counts - rng.random(len(candidates))).astype(int)  # rounded at random, without bias
        self.clutter = candidates.repeat(counts, axis=0)

    def per_m2(self, points: Floats) -> Floats:
        """Return the true intensity: the expected number of objects in a square metre at each point."""
        squared_sigmas = ((points[:, None] - self._centres) ** 2).sum(axis=2) / self._sigma_m**2
        clusters_per_m2: Floats = self._peak_per_m2 * np.exp(-squared_sigmas / 2).sum(axis=1)
        return clusters_per_m2 + self._clutter_per_m2(points)

    def _clutter_per_m2(self, points: Floats) -> Floats:
        density: Floats = self._median_clutter_per_m2 * np.exp(self._log_clutter(points))
        return density


def random_field(area: shapely.Geometry, model: Model, rng: np.random.Generator) -> Truth:
    """Draw a zero-mean Gaussian random field with the model's covariance, by circulant embedding on a padded grid."""
    covariance = model.covariance
    low, high = np.reshape(area.bounds, (2, 2))
    extent_m = high - low + 4 * covariance.range_m  # the grid wraps round, so its edges must be uncorrelated
    step_m = max(covariance.minor_range_m / _NODES_PER_RANGE, extent_m.max() / _MAX_NODES)
    shape = [fft.next_fast_len(math.ceil(side_m / step_m)) for side_m in extent_m]
    lags_m = np.stack(np.meshgrid(*(fft.fftfreq(n) * n * step_m for n in shape), indexing="ij"), axis=-1)
    correlations = covariance.between(np.zeros((1, 2)), lags_m.reshape(-1, 2)).reshape(shape)
    amplitudes = np.sqrt(model.sill * np.maximum(fft.rfft2(correlations).real, 0))
    nodes = fft.irfft2(amplitudes * fft.rfft2(rng.normal(size=shape)), shape)

    def values_at(points: Floats) -> Floats:
        values: Floats = map_coordinates(nodes, ((points - low) / step_m).T, order=1, mode="grid-wrap")
        return values

    return values_at


def from_table(area: shapely.Geometry, rows: Floats) -> Truth:
    """Interpolate a real survey's rows of x, y, value: linearly between its points, and by the nearest beyond them."""
    surroundings = area.envelope.buffer(math.sqrt(area.area) / 10)
    x_m, y_m, measured = rows.T
    is_near = shapely.contains_xy(surroundings, x_m, y_m)
    places = rows[is_near, :2]
    measured = measured[is_near]
    linear = LinearNDInterpolator(places, measured)
    tree = KDTree(places)

    def values_at(points: Floats) -> Floats:
        values: Floats = linear(points)
        is_beyond = np.isnan(values)
        if is_beyond.any():
            _, nearest = tree.query(points[is_beyond])
            values[is_beyond] = measured[nearest]
        return values

    return values_at


def dipoles(places_m: Floats, moments_am2: Floats, main_field: Floats = _USUAL_MAIN_FIELD) -> Truth:
    """Return the total-field anomaly of dipoles, given as in `BuriedObjects`. `main_field` is a unit vector.

    With m a moment and r the offset from it to the sensor, the anomaly is the component along the Earth's field of

        mu0 / (4 pi) (3 (m.r) r / r^2 - m) / r^3
    """
    centres, depths_m = _split_depths(places_m)
    tree = KDTree(centres)

    def anomaly_nt(points: Floats) -> Floats:
        nearby = tree.query_ball_point(points, _DIPOLE_CUTOFF_M)
        # From here on there is one row for each pair of a point and an object near it.
        point_indices = np.repeat(np.arange(len(points)), list(map(len, nearby)))
        object_indices = np.concatenate(nearby).astype(int)
        offsets_m = np.column_stack([points[point_indices] - centres[object_indices], depths_m[object_indices]])
        moments = moments_am2[object_indices]
        distances_m2 = (offsets_m**2).sum(axis=1)
        radial = 3 * (moments * offsets_m).sum(axis=1) * (offsets_m @ main_field) / distances_m2
        fields_nt = _MU0_OVER_4PI * (radial - moments @ main_field) / distances_m2**1.5
        return np.bincount(point_indices, fields_nt, len(points)).astype(float)

    return anomaly_nt


def scatter_dipoles(
    area: shapely.Geometry, count: int, rng: np.random.Generator, main_field: Floats = _USUAL_MAIN_FIELD
) -> BuriedObjects:
    """Draw objects of many sizes (0.3 to 10 A m^2), spread evenly over an area and 1 to 3 m below the sensor."""
    places = _uniform_points(area, count, rng)
    moments_am2 = 10 ** rng.uniform(-0.5, 1, (count, 1)) * _moment_directions(count, rng, main_field)
    depths_m = rng.uniform(1, 3, count)
    return BuriedObjects(np.column_stack([places, depths_m]), moments_am2)


def shells(places: Floats, rng: np.random.Generator, main_field: Floats = _USUAL_MAIN_FIELD) -> BuriedObjects:
    """Draw an object at each place, all alike enough for a 4 m swath to see them at 3 nT."""
    count = len(places)
    moments_am2 = rng.uniform(1, 3, (count, 1)) * _moment_directions(count, rng, main_field)
    depths_m = rng.uniform(1, 1.5, count)
    return BuriedObjects(np.column_stack([places, depths_m]), moments_am2)


def _geology(setup: SurveySetup, settings: Settings, rng: np.random.Generator) -> Truth:
    """Return the field under any objects: the user's table, or a random field."""
    if settings.table is None or settings.truth != "table":
        return random_field(setup.site.area, _geology_model(setup, settings), rng)
    rows = setup.inputs.read_table(settings.table, settings.table_column)
    try:
        return from_table(setup.site.area, rows)
    except (QhullError, ValueError) as error:
        raise InputError(f"{settings.table}: has too few points on the site to make a field of") from error


def _geology_model(setup: SurveySetup, settings: Settings) -> Model:
    """Return the survey's own model, where that is one of the field in nT and [sim] gives no other; else a Matern."""
    section = setup.config.model
    is_field = not section.traits.maps_anomalies
    is_overridden = settings.geology_nt is not None or settings.geology_range_m is not None
    if is_field and section.range_m and not section.log and not is_overridden:
        return setup.model
    sigma_nt = _DEFAULT_GEOLOGY_NT if settings.geology_nt is None else settings.geology_nt
    range_m = settings.geology_range_m
    if range_m is None:
        range_m = max(math.sqrt(setup.site.area.area) / 4, 0 if is_field else _MIN_GEOLOGY_RANGE_M)
    return _noise_free_model(Covariance("matern", range_m, 1.5), sigma_nt**2)


def _buried_objects(setup: SurveySetup, settings: Settings, rng: np.random.Generator) -> tuple[BuriedObjects, int]:
    """Return the objects that [sim] asks for, and how many of them, which come first, belong to target areas."""
    area = setup.site.area
    truth = settings.truth or ("firing-range" if setup.config.model.traits.maps_anomalies else "random-field")
    if truth == "dipoles":
        return scatter_dipoles(area, settings.dipoles, rng, _main_field(setup)), 0
    if truth == "firing-range":
        sigma_m = settings.target_sigma_m or math.sqrt(area.area) / 20
        site = FiringRange(area, settings.target_areas, sigma_m, settings.dipoles, rng)
        return shells(np.vstack([site.targets, site.clutter]), rng, _main_field(setup)), len(site.targets)
    if truth == "objects" and settings.table is not None:
        return shells(setup.inputs.read_table(settings.table), rng, _main_field(setup)), 0
    return BuriedObjects(np.empty((0, 3)), np.empty((0, 3))), 0


def _main_field(setup: SurveySetup) -> Floats:
    """Return the direction of the Earth's field at the site."""
    return main_field_of(setup.config, setup.site).direction(setup.site.angle_rad(0))


def _split_depths(places_m: Floats) -> tuple[Floats, Floats]:
    """Split rows of x, y, depth into rows of x, y and the depths."""
    _, _, depths_m = places_m.T
    return places_m[:, :2], depths_m


def _noise_free_model(covariance: Covariance, sill: float) -> Model:
    """Return a model for `random_field`, which has no use for the support's size or the neighbourhood."""
    return Model(covariance, sill, nugget=0, support_m=1, neighbourhood_m=1)


def _moment_directions(count: int, rng: np.random.Generator, main_field: Floats) -> Floats:
    """Draw vectors of about unit length, scattered about the direction of the Earth's field."""
    directions: Floats = main_field + rng.normal(0, 0.3, (count, 3))
    return directions


def _uniform_points(area: shapely.Geometry, count: int, rng: np.random.Generator) -> Floats:
    """Draw points uniformly from an area, by rejection from its bounding box."""
    low, high = np.reshape(area.bounds, (2, 2))
    places = np.empty((0, 2))
    while len(places) < count:
        candidates = rng.uniform(low, high, (max(count, _MIN_CANDIDATES), 2))
        places = np.vstack([places, candidates[shapely.contains_xy(area, *candidates.T)]])
    return places[:count]
