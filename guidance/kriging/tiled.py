"""The kriging mean and variance at a fixed set of cells, kept current as supports arrive."""

import math
from collections import OrderedDict

import numpy as np

from guidance.kriging.kernels import VARIANCE_REDUCTION, WEIGHT, WEIGHT_SUM
from guidance.kriging.model import Model
from guidance.kriging.tile import Solution, Tile, most_supports
from guidance.kriging.tiling import Key, TiledPoints, Tiling
from guidance.util.arrays import Floats, Ints, group_means, group_sums, number_squares

FACTOR_BYTES = 96 * 2**20  # beyond this, the tiles longest unused drop their factors
_WIDE_SITE_FACTOR = 2.5  # times that, at most, to keep the band of tiles that the next line across the site needs
MAX_DENSE_SUPPORTS = 8_000  # in one solve that is not kept: half a gigabyte
MAX_LOAD_FLOPS = 5e11  # tens of seconds

_MOST_TILES = 30_000
_NARROW_TO = 0.75  # of its capacity: what a full tile keeps


class TiledKriging:
    """Simple or ordinary kriging in overlapping tiles, so that an update costs the same on any site at any time.

    A tile is conditioned exactly on the supports near it. The sums that concern the whole survey (the log-determinant
    and ordinary kriging's estimate of the mean) take each support's term from the tile that it lies in. A tile that
    fills up narrows its margin, which costs little accuracy: supports that dense screen the ones behind them.
    """

    def __init__(self, model: Model, cells: Floats, weights: Floats | None = None, is_live: bool = True) -> None:
        """A field that is not live is only loaded, never added to, and so can afford far larger solves."""
        self.model = model
        self.log_det = 0.0  # of the supports' covariance matrix, in sills
        self.mean_uncertainty = 0.0  # the variance, in sills, of a mean that is given but was itself estimated
        self.overflows = 0  # supports left out because their own tile was full of its own
        self._tiling = _tiling(model, cells)
        self._supports = TiledPoints(self._tiling, np.empty((0, 4)))  # x, y, value, noise in sills
        self._tiles: OrderedDict[Key, Tile] = OrderedDict()
        self.factor_bytes = 0
        self._narrowed: dict[Key, float] = {}  # margins, in ranges

        groups = self._tiling.group(cells)
        ends = np.cumsum([len(it) for it in groups.values()]).tolist()
        self._spans = {key: slice(end - len(it), end) for (key, it), end in zip(groups.items(), ends, strict=True)}
        self._order = np.concatenate(list(groups.values()))  # of the cells in the table, which goes tile by tile
        self._columns = np.argsort(self._order)
        self._cells = np.vstack([model.covariance.scaled(cells[self._order]), np.zeros((4, len(cells)))])
        self._cells[WEIGHT] = 1 / len(cells) if weights is None else weights[self._order]
        share_bytes = FACTOR_BYTES / min(len(groups), 9)  # a support touches up to nine tiles
        self._band_tiles = 3 * (int(np.ptp(list(groups), axis=0).max()) + 2)
        most_cells = max(map(len, groups.values()))
        self.tile_capacity = most_supports(most_cells, share_bytes) if is_live else MAX_DENSE_SUPPORTS

        self._changed: set[Key] = set()
        self._explained, self._unreached = 0.0, 1.0  # weighted means of V'V and of (1 - V'u)^2
        self._datum = 0.0  # values are kept relative to the first, for precision on a 50,000 nT background
        self._value_sum = self._uu = self._uz = 0.0

    @property
    def supports(self) -> Floats:
        """Rows of x, y."""
        return self._supports.rows[:, :2]

    @property
    def doubt(self) -> float:
        return self.mean_uncertainty

    @doubt.setter
    def doubt(self, variance: float) -> None:
        self.mean_uncertainty = variance

    def load(self, supports: Floats, *, noise_variances: Floats | None = None) -> None:
        """Begin with rows of x, y, value: the result of adding them one by one, sorted, at the speed of LAPACK.

        Each row's noise is the nugget, unless `noise_variances` gives it. Rows too dense to be afforded are first
        averaged over squares of `support_m`, or larger ones if need be.
        """
        if len(self._supports):
            raise RuntimeError("the field already has supports")
        if not len(supports):
            return
        if noise_variances is not None:
            supports = np.column_stack([supports, noise_variances])
        side_m, rows = self.model.support_m, supports
        while not self._affords(rows):
            rows = _averaged(supports, side_m)
            side_m *= 1.5
        noises = rows[:, 3] / self.model.sill if rows.shape[1] > 3 else np.full(len(rows), self.model.noise)
        rows = np.column_stack([rows[:, :3], noises])
        rows = rows[np.lexsort(rows.T[:3])]
        self._datum = float(rows[0, 2])
        rows[:, 2] -= self._datum
        self._value_sum = float(rows[:, 2].sum())
        self._supports = TiledPoints(self._tiling, rows)
        for key in sorted({*self._spans, *self._supports.occupied}):
            if len(near := self._near(key)):
                solution = self._solve(key, near)
                own = (self._tiling.keys(near) == key).all(axis=1)
                u, z = solution.u_z[:, own]
                self._count(2 * np.log(solution.lower.diagonal()[own]).sum(), u @ u, u @ z)

    def add(self, x_m: float, y_m: float, value: float, noise_variance: float | None = None) -> None:
        """Condition on one more support. Its noise is the nugget, unless given."""
        noise = self.model.noise if noise_variance is None else noise_variance / self.model.sill
        if not len(self._supports):
            self._datum = value
        value = float(value) - self._datum
        x, y = (np.array((x_m, y_m)) @ self.model.covariance.to_ranges).tolist()
        own = self._tiling.key(x_m, y_m)
        touched = 0
        for key, gap in self._tiling.drawing_on(x_m, y_m).items():
            if key != own and key not in self._spans and key not in self._tiles:
                continue  # no cells to update, and no factors to keep current
            tile = self._tile_for(key, gap)
            if tile is None:
                self.overflows += key == own
                continue
            touched += 1
            self.factor_bytes -= tile.nbytes
            d2, u, z, explained, unreached = tile.append(x, y, value, noise)
            self.factor_bytes += tile.nbytes
            if key == own:
                self._count(math.log(d2), u * u, u * z)
            if key in self._spans:
                self._note_change(key, explained, unreached)
        self._supports.append(x_m, y_m, value, noise)
        self._value_sum += value
        while len(self._tiles) > touched and self._is_over_budget():
            self.factor_bytes -= self._tiles.popitem(last=False)[1].nbytes

    def mean(self, cells: slice = slice(None)) -> Floats:
        """The kriged value at the cells. It is NaN while there is neither a support nor a given mean."""
        return self._mean(self._cells[VARIANCE_REDUCTION:, self._columns[cells]])

    def variance(self, cells: slice = slice(None)) -> Floats:
        """The variance of the noise-free field at the cells, in the value's units squared."""
        return self._variance(self._cells[VARIANCE_REDUCTION:, self._columns[cells]])

    def at(self, x_m: float, y_m: float) -> tuple[float, float]:
        """The mean and the variance at any one place."""
        tile = self._tile_for(self._tiling.key(x_m, y_m), 0.0)
        x, y = (np.array((x_m, y_m)) @ self.model.covariance.to_ranges).tolist()
        sums = tile.sums_at(x, y) if tile else np.zeros(3)
        return float(self._mean(sums)), float(self._variance(sums))

    def prepare(self, x_m: float, y_m: float) -> None:
        """Make now the factors that a support at a place will need."""
        for key, gap in self._tiling.drawing_on(x_m, y_m).items():
            if key in self._spans:
                self._tile_for(key, gap)

    @property
    def mean_variance(self) -> float:
        """The weighted mean of the variance, as a fraction of the sill."""
        return max(1 - self._explained, 0.0) + self._variance_of_mean() * max(self._unreached, 0.0)

    def reweigh(self, weights: Floats) -> None:
        self._cells[WEIGHT] = weights[self._order]
        self._explained, self._unreached = self._weighted_sums(slice(None)).tolist()

    def take_changed(self) -> list[Ints]:
        """The indices of the cells of each tile that has changed since the last call."""
        changed, self._changed = self._changed, set()
        return [self._order[self._spans[key]] for key in changed]

    def _is_over_budget(self) -> bool:
        return self.factor_bytes > FACTOR_BYTES * (1 if len(self._tiles) > self._band_tiles else _WIDE_SITE_FACTOR)

    def _mean(self, sums: Floats) -> Floats:
        _, reached, value = sums
        if isinstance(self.model.mean, int | float):
            background = self.model.mean - self._datum
        elif not len(self._supports):
            background = math.nan
        else:
            background = self._uz / self._uu if self.model.mean == "unknown" else self._value_sum / len(self._supports)
        mean: Floats = self._datum + value + background * (1 - reached)
        return mean

    def _variance(self, sums: Floats) -> Floats:
        explained, reached, _ = sums
        variance: Floats = np.maximum(1 - explained, 0) + self._variance_of_mean() * (1 - reached) ** 2
        return self.model.sill * variance

    def _variance_of_mean(self) -> float:
        """Ordinary kriging's extra term. With no support it is infinite, so its value after the first stands in."""
        if self.model.mean != "unknown":
            return self.mean_uncertainty
        return 1 / self._uu if self._uu else 1 + self.model.noise

    def _count(self, log_d2: float, uu: float, uz: float) -> None:
        self.log_det += float(log_d2)
        self._uu += float(uu)
        self._uz += float(uz)

    def _near(self, key: Key) -> Floats:
        """The supports that a tile draws on, oldest first, narrowing its margin if they would fill it."""
        near = self._supports.rows[self._supports.near(key)]
        gaps = self._tiling.gaps(key, near)
        if (gaps <= self._narrowed.get(key, math.inf)).sum() >= self.tile_capacity:
            self._narrowed[key] = float(np.sort(gaps)[int(_NARROW_TO * self.tile_capacity)])
        return near[gaps <= self._narrowed.get(key, math.inf)][: self.tile_capacity]

    def _solve(self, key: Key, near: Floats) -> Solution:
        solution = Solution(self.model, near)
        if span := self._spans.get(key):
            before, cells = self._weighted_sums(span), self._cells[:, span]
            for run, sums in solution.sums(cells[:2]):
                cells[VARIANCE_REDUCTION:, run] = sums
            self._note_change(key, *(self._weighted_sums(span) - before).tolist())
        return solution

    def _tile_for(self, key: Key, gap: float) -> Tile | None:
        """The tile, with its factors made and room for a support `gap` ranges away; None if it cannot take that."""
        margin = self._narrowed.get(key, math.inf)
        if gap > margin:
            return None
        tile = self._tiles.pop(key, None)
        if tile is None or (tile.count >= self.tile_capacity and margin > 0):
            self.factor_bytes -= tile.nbytes if tile else 0
            near = self._near(key)
            if self._narrowed.get(key, math.inf) < margin:
                self._solve(key, near)
            tile = Tile(self.model, near, self._cells, self._spans.get(key, slice(0, 0)))
            self.factor_bytes += tile.nbytes
        self._tiles[key] = tile
        return tile if tile.count < self.tile_capacity and gap <= self._narrowed.get(key, math.inf) else None

    def _weighted_sums(self, span: slice) -> Floats:
        cells = self._cells[:, span]
        return np.array([cells[WEIGHT] @ cells[VARIANCE_REDUCTION], cells[WEIGHT] @ (1 - cells[WEIGHT_SUM]) ** 2])

    def _note_change(self, key: Key, explained: float, unreached: float) -> None:
        self._changed.add(key)
        self._explained += explained
        self._unreached += unreached

    def _affords(self, supports: Floats) -> bool:
        tiled, flops = TiledPoints(self._tiling, supports), 0.0
        for key in {*self._spans, *tiled.occupied}:
            gaps = self._tiling.gaps(key, supports[tiled.near(key)])
            flops += min(len(gaps), self.tile_capacity) ** 3 / 3
            if (gaps <= self._tiling.margin / 3).sum() > self.tile_capacity or flops > MAX_LOAD_FLOPS:
                return False
        return True


def _averaged(supports: Floats, side_m: float) -> Floats:
    """One row for each square. Rows with a noise of their own are weighted by its inverse, and those weights add up."""
    squares = number_squares(supports[:, :2], side_m)
    if supports.shape[1] == 3:
        return group_means(squares, supports)
    sums = group_sums(squares, np.column_stack([supports[:, :3], np.ones(len(supports))]) / supports[:, 3:])
    rows: Floats = np.column_stack([sums[:, :3], np.ones(len(sums))]) / sums[:, 3:]
    return rows


def _tiling(model: Model, cells: Floats) -> Tiling:
    """Tiles as wide as their margin, or one tile where the margin is wider than the site."""
    low, high = cells.min(axis=0), cells.max(axis=0)
    margin_m = min(model.neighbourhood_m, 1e8)
    side_m = margin_m * math.sqrt(model.covariance.minor_ratio)
    if margin_m >= (high - low).max():
        side_m = 1.01 * margin_m
    while len(cells) > _MOST_TILES and number_squares(cells, side_m).max() > _MOST_TILES:
        side_m *= 2
    return Tiling(model.covariance, (low + high) / 2, side_m, margin_m)
