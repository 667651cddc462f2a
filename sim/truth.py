"""True fields. Each maps frame points to an anomaly in nT."""

import math
from collections.abc import Callable

import numpy as np
import shapely
from scipy import fft
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree, QhullError

from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.loader.setup import SurveySetup
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from sim.settings import Settings

Truth = Callable[[Floats], Floats]

_GEOLOGY_NT = 20.0
_PEAK_PER_M2 = 200 / (2 * math.pi * 50**2)  # of a target area: 200 shells with a standard deviation of 50 m
_MOST_NODES = 2048  # along each side of a random field
_INCLINATION_RAD = math.radians(60)
_EARTH = np.array([0, math.cos(_INCLINATION_RAD), -math.sin(_INCLINATION_RAD)])  # its field's direction
_DIPOLE_REACH_M = 60.0  # the largest dipole has fallen below 0.02 nT


class World:
    """Geology, and the objects buried in it."""

    def __init__(self, setup: SurveySetup, settings: Settings) -> None:
        rng, area = np.random.default_rng([settings.seed, 1]), setup.site.area
        truth = settings.truth or ("random-field" if setup.config.model.kind == "field" else "firing-range")
        if settings.table and truth == "table":
            rows = setup.inputs.read_table(settings.table, settings.table_column)
            try:
                self.geology = from_table(area, rows)
            except (QhullError, ValueError) as error:
                raise InputError(f"{settings.table}: has too few points on the site to make a field of") from error
        else:
            self.geology = random_field(area, _geology(setup, settings), rng)
        places, self._moments_am2, targets = np.empty((0, 3)), np.empty((0, 3)), 0
        if truth == "dipoles":
            places, self._moments_am2 = scatter_dipoles(area, settings.dipoles, rng)
        elif truth == "firing-range":
            sigma_m = settings.target_sigma_m or math.sqrt(area.area) / 20
            site = FiringRange(area, settings.target_areas, sigma_m, settings.dipoles, rng)
            places, self._moments_am2 = shells(np.vstack([site.targets, site.clutter]), rng)
            targets = len(site.targets)
        elif settings.table and truth == "objects":
            places, self._moments_am2 = shells(setup.inputs.read_table(settings.table), rng)
        self.objects, self._depths_m = places[:, :2], places[:, 2]
        self.is_target = np.arange(len(places)) < targets  # of a target area, rather than scattered clutter
        self._buried: dict[float, Truth] = {}

    def field_nt(self, points: Floats, up_m: float = 0.0) -> Floats:
        """The anomaly at the sensor's height, or above it. Geology is too deep to change with that."""
        if not len(self.objects):
            return self.geology(points)
        if up_m not in self._buried:
            self._buried[up_m] = dipoles(np.column_stack([self.objects, self._depths_m + up_m]), self._moments_am2)
        return self.geology(points) + self._buried[up_m](points)


def _geology(setup: SurveySetup, settings: Settings) -> Model:
    """The survey's own model, where that is one of the field in nT and [sim] gives no other."""
    model, side_m = setup.config.model, math.sqrt(setup.site.area.area)
    is_given = settings.geology_nt is not None or settings.geology_range_m
    if model.kind == "field" and model.range_m and not (model.log or is_given):
        return setup.model
    sigma_nt = _GEOLOGY_NT if settings.geology_nt is None else settings.geology_nt
    range_m = settings.geology_range_m or max(side_m / 4, 0 if model.kind == "field" else 200)
    return Model(Covariance("matern", range_m, 1.5), sigma_nt**2, 0, 1, 1)


class FiringRange:
    """The clustered site of Flagg and others: normal clusters of shells, over clutter whose density varies."""

    def __init__(
        self,
        area: shapely.Geometry,
        areas: int,
        sigma_m: float,
        clutter: float,
        rng: np.random.Generator,
        model: Model | None = None,
        crowding: float = 1.0,
    ) -> None:
        """`model` is that of the log of the clutter's density. `crowding` multiplies the clusters' density."""
        self._peak_per_m2 = crowding * _PEAK_PER_M2
        self._centres, self._sigma_m = _scattered(area, areas, rng), sigma_m
        counts = rng.poisson(self._peak_per_m2 * 2 * math.pi * sigma_m**2, areas)
        targets = rng.normal(np.repeat(self._centres, counts, axis=0), sigma_m)
        self.targets = targets[shapely.contains_xy(area, *targets.T)]
        model = model or Model(Covariance("matern", math.sqrt(area.area) / 5, 1.0), 1.0, 0, 1, 1)
        self._log_clutter = random_field(area, model, rng)
        self._clutter_per_m2 = clutter / area.area / math.exp(model.sill / 2)
        tries = _scattered(area, max(int(50 * clutter), 1000), rng)
        rates = self._clutter_per_m2 * np.exp(self._log_clutter(tries))
        counts = rates * area.area / len(tries)
        self.clutter = tries.repeat(np.ceil(counts - rng.random(len(tries))).astype(int), axis=0)

    def per_m2(self, points: Floats) -> Floats:
        """The true intensity."""
        squares = ((points[:, None] - self._centres) ** 2).sum(axis=2) / self._sigma_m**2
        clusters: Floats = self._peak_per_m2 * np.exp(-squares / 2).sum(axis=1)
        clutter: Floats = self._clutter_per_m2 * np.exp(self._log_clutter(points))
        return clusters + clutter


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
    """Objects of many sizes, 1 to 3 m below the sensor: rows of x, y, depth, and their moments (east, north, up)."""
    places = _scattered(area, count, rng)
    moments_am2 = 10 ** rng.uniform(-0.5, 1, (count, 1)) * (_EARTH + rng.normal(0, 0.3, (count, 3)))
    return np.column_stack([places, rng.uniform(1, 3, count)]), moments_am2


def shells(places: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """As `scatter_dipoles`, but alike enough for a 4 m swath to see them all at 3 nT."""
    count = len(places)
    moments_am2 = rng.uniform(1, 3, (count, 1)) * (_EARTH + rng.normal(0, 0.3, (count, 3)))
    return np.column_stack([places, rng.uniform(1, 1.5, count)]), moments_am2


def _scattered(area: shapely.Geometry, count: int, rng: np.random.Generator) -> Floats:
    low, high = np.reshape(area.bounds, (2, 2))
    places = np.empty((0, 2))
    while len(places) < count:
        tries = rng.uniform(low, high, (max(count, 1000), 2))
        places = np.vstack([places, tries[shapely.contains_xy(area, *tries.T)]])
    return places[:count]


def dipoles(places_m: Floats, moments_am2: Floats) -> Truth:
    """The total-field anomaly: 100 nT m^3 / (A m^2) x (3 (m.r) r / r^2 - m) / r^3, along the Earth's field."""
    tree = KDTree(places_m[:, :2])

    def at(points: Floats) -> Floats:
        near = tree.query_ball_point(points, _DIPOLE_REACH_M)
        owners, objects = np.repeat(np.arange(len(points)), list(map(len, near))), np.concatenate(near).astype(int)
        offsets_m = np.column_stack([points[owners] - places_m[objects, :2], places_m[objects, 2]])
        moments, ranges_m2 = moments_am2[objects], (offsets_m**2).sum(axis=1)
        along = 3 * (moments * offsets_m).sum(axis=1) * (offsets_m @ _EARTH) / ranges_m2 - moments @ _EARTH
        return np.bincount(owners, 100 * along / ranges_m2**1.5, len(points)).astype(float)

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
