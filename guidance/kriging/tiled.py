"""The kriging mean and variance at a fixed set of cells, kept current as supports arrive.

The package's docstring defines V, u and z, and gives the equations of the mean and the variance.
"""

import math
from collections import OrderedDict

import numpy as np

from guidance.kriging.cell_table import CellTable
from guidance.kriging.model import Model
from guidance.kriging.supports import NOISE, VALUE, averaged_over_squares
from guidance.kriging.tile import Solution, Tile, max_supports, points_of
from guidance.kriging.tiling import Key, TiledPoints, Tiling
from guidance.kriging.varying import VaryingField
from guidance.util.arrays import Floats, Ints, number_squares

FACTOR_BYTES = 96 * 2**20  # beyond this, the least recently used tiles drop their factors
_WIDE_SITE_FACTOR = 2.5  # times that, at most, to keep the band of tiles that the next line across the site needs
MAX_DENSE_SUPPORTS = 8_000  # in one solve that is not kept: half a gigabyte
MAX_LOAD_FLOPS = 5e11  # tens of seconds

_MAX_TILES = 30_000
_MAX_MARGIN_M = 1e8  # wider than any site, but finite
_TILES_PER_SUPPORT = 9  # a support updates its own tile and up to eight around it
_NARROW_TO = 0.75  # of its capacity: what a full tile keeps
_SQUARE_GROWTH = 1.5  # between one try at averaging dense supports and the next


class TiledKriging:
    """Simple or ordinary kriging in overlapping tiles, so that an update costs the same on any site at any time.

    A tile is conditioned exactly on the supports near it. The sums that concern the whole survey (the log-determinant
    and ordinary kriging's estimate of the mean) take each support's term from the tile that it lies in. A tile that
    fills up narrows its margin, which costs little accuracy: supports that dense screen the ones behind them.
    """

    def __init__(
        self,
        model: Model,
        cells: Floats,
        weights: Floats | None = None,
        is_live: bool = True,
        varying: VaryingField | None = None,
    ) -> None:
        """`cells` are frame points, and `weights` their shares of `mean_variance`: equal, unless given.

        A map that is not live is only loaded, never added to, and so can afford far larger solves. With `varying`, the
        covariances are that field's, whose parts must be the model's.
        """
        self.model = model
        self._varying = varying
        self._regional = varying.regional[0] if varying else 0.0  # the regional part's variance, in sills
        self.log_det = 0.0  # of the supports' covariance matrix, in sills
        self.mean_uncertainty = 0.0  # the variance, in sills, of a mean that is given but was itself estimated
        self.overflows = 0  # supports left out because their tile was full of supports that lie in it
        self.factor_bytes = 0  # the memory that the cached tiles hold

        self._tiling = _tiling_for(model, cells)
        cells_by_tile = self._tiling.group(cells)
        self._cells = CellTable(points_of(model, varying, cells), weights, cells_by_tile)
        self._supports = TiledPoints(self._tiling, np.empty((0, NOISE + 1)))
        self._tiles: OrderedDict[Key, Tile] = OrderedDict()  # least recently used first
        self._narrowed_margins: dict[Key, float] = {}  # in ranges

        tiles_across = int(np.ptp(list(cells_by_tile), axis=0).max()) + 2
        self._band_tiles = 3 * tiles_across  # about as many as one line across the site updates
        self.tile_capacity = MAX_DENSE_SUPPORTS
        if is_live:
            tile_bytes = FACTOR_BYTES / min(len(cells_by_tile), _TILES_PER_SUPPORT)
            self.tile_capacity = max_supports(max(map(len, cells_by_tile.values())), tile_bytes)

        self._datum = 0.0  # values are kept relative to the first, for precision on a 50,000 nT background
        self._value_sum = 0.0
        self._uu = 0.0  # u'u over the whole survey
        self._uz = 0.0  # u'z over the whole survey

    @property
    def supports(self) -> Floats:
        """The supports' places, as rows of x, y."""
        return self._supports.rows[:, :2]

    @property
    def mean_variance(self) -> float:
        """The weighted mean of the cells' variance, as a fraction of the sill."""
        prior = self._regional + self._cells.mean_squared_amplitude
        simple_kriging = max(prior - self._cells.mean_variance_reduction, 0.0)
        return simple_kriging + self._background_variance() * max(self._cells.mean_squared_deficit, 0.0)

    def load(self, supports: Floats, *, noise_variances: Floats | None = None) -> None:
        """Fill an empty map with rows of x, y, value: as if they were added one by one, sorted, but at LAPACK's speed.

        Each row's noise is the nugget, unless `noise_variances` gives it in the value's units squared. Rows too dense
        to be afforded are first averaged over squares of `support_m`, or larger ones if need be.
        """
        if len(self._supports):
            raise RuntimeError("the field already has supports")
        if not len(supports):
            return
        rows = self._affordable_rows(supports, noise_variances)
        rows = rows[np.lexsort(rows[:, :NOISE].T)]
        self._datum = float(rows[0, VALUE])
        rows[:, VALUE] -= self._datum
        self._value_sum = float(rows[:, VALUE].sum())
        self._supports = TiledPoints(self._tiling, rows)
        for key in sorted({*self._cells.spans, *self._supports.occupied}):
            near = self._select_supports(key)
            if not len(near):
                continue
            solution = self._solve(key, near)
            is_own = (self._tiling.keys(near) == key).all(axis=1)
            u, z = solution.u_z[:, is_own]
            self._add_to_survey_sums(2 * np.log(solution.lower.diagonal()[is_own]).sum(), u @ u, u @ z)

    def add(self, x_m: float, y_m: float, value: float, noise_variance: float | None = None) -> None:
        """Condition the map on one more support. Its noise is the nugget, unless given in the value's units squared."""
        x, y, amplitude = self._point(x_m, y_m)
        noise = float(self._varying.noises(np.array(amplitude))) if self._varying else self.model.noise
        if noise_variance is not None:
            noise = noise_variance / self.model.sill
        if not len(self._supports):
            self._datum = value
        value = float(value) - self._datum
        own_key = self._tiling.key(x_m, y_m)
        updated_tiles = 0
        for key, gap in self._tiling.tiles_using(x_m, y_m).items():
            has_cells = key in self._cells.spans
            if not has_cells and key != own_key and key not in self._tiles:
                continue  # no cells to update, and no factors to keep current
            tile = self._tile_accepting(key, gap)
            if tile is None:
                if key == own_key:
                    self.overflows += 1
                continue
            updated_tiles += 1
            bytes_before = tile.nbytes
            d2, u, z, reduction_change, deficit_change = tile.append(x, y, amplitude, value, noise)
            self.factor_bytes += tile.nbytes - bytes_before
            if key == own_key:
                self._add_to_survey_sums(math.log(d2), u * u, u * z)
            if has_cells:
                self._cells.record_change(key, reduction_change, deficit_change)
        self._supports.append(x_m, y_m, value, noise)
        self._value_sum += value
        self._evict_tiles(keep=updated_tiles)

    def prepare(self, x_m: float, y_m: float) -> None:
        """Build now the factors that a support at a place will need, so that adding it is quick."""
        for key, gap in self._tiling.tiles_using(x_m, y_m).items():
            if key in self._cells.spans:
                self._tile_accepting(key, gap)

    def mean(self, cells: slice = slice(None)) -> Floats:
        """Return the kriged value at the cells. It is NaN while there is neither a support nor a given mean."""
        return self._mean_from(self._cells.sums(cells))

    def variance(self, cells: slice = slice(None)) -> Floats:
        """Return the variance of the noise-free field at the cells, in the value's units squared."""
        return self._variance_from(self._cells.sums(cells), self._cells.amplitudes(cells))

    def at(self, x_m: float, y_m: float) -> tuple[float, float]:
        """Return the mean and the variance at any one place."""
        tile = self._tile_accepting(self._tiling.key(x_m, y_m), 0.0)
        x, y, amplitude = self._point(x_m, y_m)
        sums = np.zeros(3) if tile is None else tile.sums_at(x, y, amplitude)
        return float(self._mean_from(sums)), float(self._variance_from(sums, amplitude))

    def set_weights(self, weights: Floats) -> None:
        """Replace the cells' shares of `mean_variance`."""
        self._cells.set_weights(weights)

    def take_changed(self) -> list[Ints]:
        """Return the indices of the cells of each tile that has changed since the last call."""
        return self._cells.take_changed()

    def _point(self, x_m: float, y_m: float) -> tuple[float, float, float]:
        """One column of `points_of`, made more quickly."""
        varying = self._varying
        place = np.array((x_m, y_m))
        x, y = (place @ (varying.local if varying else self.model.covariance).to_ranges).tolist()
        return x, y, varying.amplitudes(place[None]).item() if varying else 1.0

    def _mean_from(self, sums: Floats) -> Floats:
        _, weight_sum, weighted_value = sums
        mean: Floats = self._datum + weighted_value + self._background() * (1 - weight_sum)
        return mean

    def _variance_from(self, sums: Floats, amplitudes: Floats | float) -> Floats:
        variance_reduction, weight_sum, _ = sums
        simple_kriging = np.maximum(self._regional + amplitudes**2 - variance_reduction, 0)
        variance: Floats = simple_kriging + self._background_variance() * (1 - weight_sum) ** 2
        return self.model.sill * variance

    def _background(self) -> float:
        """Return the mean of the field, which the map tends to far from any support, relative to the datum."""
        if isinstance(self.model.mean, int | float):
            return self.model.mean - self._datum
        if not len(self._supports):
            return math.nan
        if self.model.mean == "unknown":
            return self._uz / self._uu
        return self._value_sum / len(self._supports)

    def _background_variance(self) -> float:
        """Return the variance, in sills, of the estimate of the field's mean.

        Ordinary kriging's is infinite while there is no support, so its value after the first is used instead.
        """
        if self.model.mean != "unknown":
            return self.mean_uncertainty
        return 1 / self._uu if self._uu else 1 + self.model.noise

    def _add_to_survey_sums(self, log_det: float, uu: float, uz: float) -> None:
        self.log_det += float(log_det)
        self._uu += float(uu)
        self._uz += float(uz)

    def _select_supports(self, key: Key) -> Floats:
        """Return the rows that a tile is kriged from, oldest first, narrowing its margin if they would fill it."""
        near = self._supports.rows[self._supports.near(key)]
        gaps = self._tiling.gaps(key, near)
        margin = self._narrowed_margins.get(key, math.inf)
        if (gaps <= margin).sum() >= self.tile_capacity:
            margin = float(np.sort(gaps)[int(_NARROW_TO * self.tile_capacity)])
            self._narrowed_margins[key] = margin
        return near[gaps <= margin][: self.tile_capacity]

    def _solve(self, key: Key, rows: Floats) -> Solution:
        """Krige a tile's cells, if it has any, from `rows` alone."""
        solution = Solution(self.model, rows[:, :NOISE], rows[:, NOISE], self._varying)
        if key in self._cells.spans:
            self._cells.set_sums(key, solution)
        return solution

    def _tile_accepting(self, key: Key, gap: float) -> Tile | None:
        """Return a tile with its factors ready for one more support, `gap` ranges away.

        Returns None if that is beyond the tile's narrowed margin, or if the tile is full and can narrow no further.
        """
        margin = self._narrowed_margins.get(key, math.inf)
        if gap > margin:
            return None
        tile = self._tiles.pop(key, None)
        if tile is not None and tile.count >= self.tile_capacity and margin > 0:
            self.factor_bytes -= tile.nbytes
            tile = None  # to be built again with a narrower margin
        if tile is None:
            tile = self._build_tile(key)
            margin = self._narrowed_margins.get(key, math.inf)
        self._tiles[key] = tile  # now the most recently used
        return tile if tile.count < self.tile_capacity and gap <= margin else None

    def _build_tile(self, key: Key) -> Tile:
        old_margin = self._narrowed_margins.get(key, math.inf)
        rows = self._select_supports(key)
        if self._narrowed_margins.get(key, math.inf) < old_margin:
            self._solve(key, rows)  # the cells' sums still count the supports that are now left out
        span = self._cells.spans.get(key, slice(0, 0))
        tile = Tile(self.model, rows[:, :NOISE], self._cells.array, span, rows[:, NOISE], self._varying)
        self.factor_bytes += tile.nbytes
        return tile

    def _evict_tiles(self, keep: int) -> None:
        """Drop the least recently used tiles until the rest fit in the memory allowed, or only `keep` are left."""
        while len(self._tiles) > keep:
            allowance = 1 if len(self._tiles) > self._band_tiles else _WIDE_SITE_FACTOR
            if self.factor_bytes <= FACTOR_BYTES * allowance:
                return
            _, tile = self._tiles.popitem(last=False)
            self.factor_bytes -= tile.nbytes

    def _affordable_rows(self, supports: Floats, noise_variances: Floats | None) -> Floats:
        """Return rows of x, y, value and noise in sills, averaged over ever larger squares until they can be solved."""
        kept, kept_variances = supports, noise_variances
        side_m = self.model.support_m
        while not self._is_affordable(kept):
            kept, kept_variances = averaged_over_squares(supports, noise_variances, side_m)
            side_m *= _SQUARE_GROWTH
        noises = np.full(len(kept), self.model.noise) if kept_variances is None else kept_variances / self.model.sill
        if self._varying and kept_variances is None:
            noises = self._varying.noises(self._varying.amplitudes(kept))
        return np.column_stack([kept, noises])

    def _is_affordable(self, supports: Floats) -> bool:
        """Return whether every tile can keep a third of its margin, and all can be factorised in `MAX_LOAD_FLOPS`."""
        indexed = TiledPoints(self._tiling, supports)
        flops = 0.0
        for key in {*self._cells.spans, *indexed.occupied}:
            gaps = self._tiling.gaps(key, supports[indexed.near(key)])
            flops += min(len(gaps), self.tile_capacity) ** 3 / 3
            if (gaps <= self._tiling.margin / 3).sum() > self.tile_capacity or flops > MAX_LOAD_FLOPS:
                return False
        return True


def _tiling_for(model: Model, cells: Floats) -> Tiling:
    """Return tiles as wide as their margin, or one tile where the margin is wider than the site."""
    low, high = cells.min(axis=0), cells.max(axis=0)
    margin_m = min(model.neighbourhood_m, _MAX_MARGIN_M)
    side_m = margin_m * math.sqrt(model.covariance.minor_ratio)
    if margin_m >= (high - low).max():
        side_m = 1.01 * margin_m
    while len(cells) > _MAX_TILES and number_squares(cells, side_m).max() > _MAX_TILES:
        side_m *= 2
    return Tiling(model.covariance, (low + high) / 2, side_m, margin_m)
