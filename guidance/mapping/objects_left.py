"""The share of the detectable objects that lie in ground that is left, estimated from a survey's own supports.

The map cannot give that share. It flags the ground around each positive, so the ground that is left seems empty. But
a positive with no other near it would have lain in such ground if the track had missed it. The rate of those lone
positives therefore stands for the density of the objects that were missed. docs/models.md gives the steps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from guidance.config.kinds import Quantity
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.rows import SIZE
from guidance.site.grid import Grid
from guidance.util.arrays import Bools, Floats, Ints, group_sums, number_squares

CONFIDENCE = 0.9

_DRAWS = 4_000
_PROBES = 20_000  # random points, from which areas are measured
_LEAST_QUIET_SPANS = 2.0  # the least radius within which a quiet place has no other object's positive
_CROWDING_SPANS = 2.0  # the radius within which the rate of positives shows how often objects share a support
_ADJACENT_SPACINGS = 1.5  # supports this near follow each other on a track
_MOST_ROWS_PER_SWATH = 4  # rows that are closer are merged


class ObjectsLeft(NamedTuple):
    """How the decision to dig or leave does for objects that would pass the threshold under the track."""

    share: float  # of those objects, in ground that is left: the median of the estimate
    reliability: float  # at least this share of them is in flagged ground, with the chance `CONFIDENCE`


class _Supports(NamedTuple):
    """A survey's rows, with the size of an object's anomaly among them."""

    places: Floats
    rates: Floats  # positives over trials
    trials: Floats
    swath_m: float
    spacing_m: float  # along the track

    @property
    def span_m(self) -> float:
        """How far apart two positives of one object can be."""
        return self.swath_m + self.spacing_m

    @property
    def reach_m(self) -> float:
        """The radius of the discs about a line of supports that together cover as much ground as the swath."""
        return math.sqrt(self.swath_m**2 / 4 + min(self.spacing_m, self.swath_m) ** 2 / 12)

    @property
    def footprint_m2(self) -> float:
        """The ground in which an object makes a support positive."""
        return self.swath_m * self.span_m


class _Density(NamedTuple):
    """The objects found in some ground that was seen."""

    objects: float
    anomalies: int  # the independent finds among them
    seen_m2: float

    def draw_per_m2(self, rng: np.random.Generator) -> Floats:
        """Draws from the gamma law whose quantiles are the exact upper limits of a Poisson rate."""
        return rng.gamma(self.anomalies + 1, (self.objects + 1) / (self.anomalies + 1) / self.seen_m2, _DRAWS)


def objects_left(spec: ModelSpec, rows: Floats, is_flagged: Bools, grid: Grid) -> ObjectsLeft | None:
    """Judge the decision `is_flagged`, on the cells of `grid`. None for a kind whose rows are not yes or no.

    The same arguments always give the same result.
    """
    if spec.settings.traits.quantity is not Quantity.PROBABILITY:
        return None
    if is_flagged.all():
        return ObjectsLeft(0.0, 1.0)
    if not len(rows):
        return ObjectsLeft(float(grid.areas_m2[~is_flagged].sum() / grid.areas_m2.sum()), 0.0)
    left, dug = _draw_counts(spec, _supports(spec, rows), is_flagged, grid)
    has_objects = left + dug > 0
    if not has_objects.any():  # the whole site was seen, and is empty
        return ObjectsLeft(0.0, 1.0)
    median, high = np.quantile(left[has_objects] / (left + dug)[has_objects], [0.5, CONFIDENCE]).tolist()
    return ObjectsLeft(median, 1 - high)


def _draw_counts(spec: ModelSpec, supports: _Supports, is_flagged: Bools, grid: Grid) -> tuple[Floats, Floats]:
    """Draws of the number of objects in the ground that is left, and of the number in flagged ground."""
    rng = np.random.default_rng(0)
    tree = KDTree(supports.places)
    cells = rng.choice(len(grid.points), _PROBES, p=grid.areas_m2 / grid.areas_m2.sum())
    probes = grid.points[cells] + rng.uniform(-0.5, 0.5, (_PROBES, 2)) * grid.cell_m
    distances_m, nearest_rows = tree.query(probes)
    is_unseen = distances_m > supports.reach_m
    seen_left_m2, seen_dug_m2 = _seen_areas_m2(supports, tree, is_flagged, grid, rng)

    positives = KDTree(supports.places[supports.rates >= 1 - spec.settings.reliability])
    is_quiet = _are_quiet(supports, positives, probes, float(is_flagged[cells].mean()))
    objects_per_m2 = supports.rates * _crowding(supports, tree, positives) / supports.footprint_m2

    # Without `swath_m`, nothing says how much ground a negative clears.
    is_open = is_unseen if spec.swath_m else np.ones(_PROBES, bool)
    left_m2 = grid.areas_m2[~is_flagged].sum() * _share(is_open[~is_flagged[cells]])
    quiet_per_m2 = _quiet_density(supports, (seen_left_m2 + seen_dug_m2) * is_quiet).draw_per_m2(rng)
    left = objects_per_m2 @ seen_left_m2 + rng.poisson(quiet_per_m2 * left_m2)

    # A route may favour the densest ground, so each row counts for the ground that is nearest to it.
    weights = np.bincount(nearest_rows, minlength=len(is_quiet)) * ~is_quiet
    finds = (supports.rates * ~is_quiet) @ (seen_left_m2 + seen_dug_m2) / supports.footprint_m2 + 0.5
    crowded_per_m2 = weights @ objects_per_m2 / max(weights.sum(), 1) * rng.gamma(finds, 1 / finds, _DRAWS)
    if not positives.n:  # nothing tells flagged ground from the rest
        crowded_per_m2 = quiet_per_m2
    dug_m2 = grid.areas_m2[is_flagged].sum() * _share(is_unseen[is_flagged[cells]])
    dug = objects_per_m2 @ seen_dug_m2 + rng.poisson(crowded_per_m2 * dug_m2)
    return left, dug


def _supports(spec: ModelSpec, rows: Floats) -> _Supports:
    """The rows as supports. Their spacing is measured, since prior data need not have the model's `support_m`."""
    places, rates = rows[:, :2], spec.observed_values(rows)
    trials = rows[:, SIZE] if spec.is_counted else np.ones(len(rows))
    distinct = np.unique(places, axis=0)
    spacing_m = spec.model.support_m
    if len(distinct) > 1:
        spacing_m = float(np.median(KDTree(distinct).query(distinct, [2])[0]))
    swath_m = spec.swath_m or _anomaly_width_m(places[rates > 0], spacing_m)
    if spacing_m * _MOST_ROWS_PER_SWATH >= swath_m:
        return _Supports(places, rates, trials, swath_m, spacing_m)

    squares = number_squares(places, swath_m / 2)
    counts = np.bincount(squares)
    highest_rates = np.zeros(len(counts))
    np.maximum.at(highest_rates, squares, rates)
    centres = group_sums(squares, places) / counts[:, None]
    return _Supports(centres, highest_rates, np.bincount(squares, trials) / counts, swath_m, swath_m / 2)


def _anomaly_width_m(positives: Floats, spacing_m: float) -> float:
    """The median extent of the sets of adjacent positives, and at least the spacing."""
    if not len(positives):
        return spacing_m
    labels = _linked(positives, _ADJACENT_SPACINGS * spacing_m)
    counts = np.bincount(labels)
    offsets_m = positives - (group_sums(labels, positives) / counts[:, None])[labels]
    variances_m2 = np.bincount(labels, (offsets_m**2).sum(axis=1)) / counts
    return max(math.sqrt(12 * np.median(variances_m2)), spacing_m)  # a line of length w has the variance w^2 / 12


def _seen_areas_m2(
    supports: _Supports, tree: KDTree, is_flagged: Bools, grid: Grid, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """For each row, the ground within its reach that no other row is nearer to: that left, and that flagged."""
    row_count = len(supports.places)
    probes_per_row = math.ceil(_PROBES / row_count)
    radius_m = supports.reach_m
    owners = np.arange(row_count).repeat(probes_per_row)
    offsets_m = radius_m * np.sqrt(rng.random(len(owners))) * np.exp(2j * np.pi * rng.random(len(owners)))
    probes = supports.places[owners] + np.column_stack([offsets_m.real, offsets_m.imag])
    from_cell_m, cells = KDTree(grid.points).query(probes, p=math.inf)
    is_own = (tree.query(probes)[1] == owners) & (from_cell_m <= grid.cell_m / 2)
    areas_m2 = is_own * math.pi * radius_m**2 / probes_per_row
    left_m2: Floats = np.bincount(owners, areas_m2 * ~is_flagged[cells]).astype(float)
    dug_m2: Floats = np.bincount(owners, areas_m2 * is_flagged[cells]).astype(float)
    return left_m2, dug_m2


def _are_quiet(supports: _Supports, positives: KDTree, probes: Floats, dug_share: float) -> Bools:
    """Whether each row has no positive near it, apart from those that one object at the row could give.

    Near is the distance from a positive within which as much of the site lies as is flagged.
    """
    if not positives.n:
        return np.ones(len(supports.places), bool)
    near_m = max(float(np.quantile(positives.query(probes)[0], dug_share)), _LEAST_QUIET_SPANS * supports.span_m)
    distances_m, _ = positives.query(supports.places)
    is_quiet: Bools = distances_m > near_m
    is_beside = distances_m <= supports.span_m
    is_quiet[is_beside] = _ring_counts(positives, supports.places[is_beside], supports.span_m, near_m) == 0
    return is_quiet


def _quiet_density(supports: _Supports, seen_m2: Floats) -> _Density:
    """What the quiet rows found. `seen_m2` is the ground that each saw, and is zero for the other rows."""
    lone = supports.places[(seen_m2 > 0) & (supports.rates > 0)]
    anomalies = int(_linked(lone, supports.span_m).max()) + 1 if len(lone) else 0
    tried_m2 = seen_m2 * supports.trials
    objects = float(supports.rates @ tried_m2) / supports.footprint_m2
    return _Density(objects, anomalies, max(float(tried_m2.sum()), supports.footprint_m2))


def _crowding(supports: _Supports, tree: KDTree, positives: KDTree) -> Floats:
    """The mean number of objects behind a positive at each row: -ln(1 - p) / p, where p is the rate around it."""
    crowding = np.ones(len(supports.places))
    is_positive = supports.rates > 0
    ring = (supports.places[is_positive], supports.span_m, _CROWDING_SPANS * supports.span_m)
    around = _ring_counts(positives, *ring) / (_ring_counts(tree, *ring) + 1)
    crowding[is_positive] = np.divide(-np.log1p(-around), around, out=np.ones(len(around)), where=around > 0)
    return crowding


def _ring_counts(tree: KDTree, centres: Floats, inner_m: float, outer_m: float) -> Ints:
    """The number of the tree's points that are over `inner_m` and at most `outer_m` from each centre."""
    outer, inner = (tree.query_ball_point(centres, radius_m, return_length=True) for radius_m in (outer_m, inner_m))
    return np.asarray(outer - inner, dtype=np.int64)


def _linked(places: Floats, link_m: float) -> Ints:
    """For each place, the number of its set, in which steps of at most `link_m` join all the places."""
    first, second = KDTree(places).query_pairs(link_m, output_type="ndarray").T
    labels: Ints = connected_components(sparse.coo_array((np.ones(len(first)), (first, second)), (len(places),) * 2))[1]
    return labels


def _share(is_counted: Bools) -> float:
    """The share of some probes. Ground that is too small for any probe counts in full."""
    return float(is_counted.mean()) if len(is_counted) else 1.0
