"""The map of a model at a fixed set of cells. Every kind is kriged by the one tile engine."""

from typing import NamedTuple

import numpy as np

from guidance.kriging.tiled import TiledKriging
from guidance.mapping.dataset import Row
from guidance.mapping.fits import Fit
from guidance.site.grid import Grid
from guidance.util.arrays import Bools, Floats, Ints

ALL_CELLS = slice(None)
_LEAST_CHANCE = 1e-9  # keeps odds finite


class FlaggedCells(NamedTuple):
    """The cells that a map flags, and why."""

    is_flagged: Bools
    levels: Floats  # the chance or the intensity at each cell
    limit: float  # the level that flags a cell


def is_dug(chance: Floats, reliability: float) -> Bools:
    """Whether each cell is to be dug. It is left only if its `chance` is known, and is below 1 - reliability."""
    return ~(chance < 1 - reliability)


class KrigedMap:
    """The kriged values of a fit's rows. A kind of model overrides what those values mean.

    A kind that flags ground gives a `chance`, or else overrides `flag_cells` and `decision_odds`.
    """

    def __init__(self, fit: Fit, cells: Floats, weights: Floats | None, is_live: bool) -> None:
        self.model = fit.model
        self._settings = fit.spec.settings
        self.kriging = self._build_kriging(fit, cells, weights, is_live)  # guidance steers and stops by its variance

    def add(self, row: Row) -> None:
        """Condition a live map on one more row."""
        x_m, y_m, value = row
        self.kriging.add(x_m, y_m, value)

    def prepare(self, x_m: float, y_m: float) -> None:
        """Do now the heavy part of adding a row at a place."""
        self.kriging.prepare(x_m, y_m)

    def take_changed(self) -> list[Ints]:
        """The cells of each tile that has changed since the last call."""
        return self.kriging.take_changed()

    def mean(self, cells: slice = ALL_CELLS) -> Floats:
        """The map's value at the cells."""
        return self.kriging.mean(cells)

    def variance(self) -> Floats:
        """The variance of the map's value at each cell."""
        return self.kriging.variance()

    def chance(self) -> Floats | None:
        """The chance that a support at each cell would pass the threshold; None if the map gives none."""
        return None

    def flag_cells(self, grid: Grid) -> FlaggedCells:
        """Decide which cells are to be dug or swept. The map's cells are those of `grid`."""
        chance = self._required_chance()
        reliability = self._settings.reliability
        return FlaggedCells(is_dug(chance, reliability), np.nan_to_num(chance, nan=1.0), 1 - reliability)

    def decision_odds(self, grid: Grid) -> Floats:
        """The odds of flagging each cell of `grid`, scaled to be 1 where the decision is least clear."""
        chance = self._required_chance().clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        undecided = self._undecided_chance
        odds: Floats = chance / (1 - chance) * (1 - undecided) / undecided
        return odds

    def columns(self) -> dict[str, Floats]:
        """The columns that `guidance map` writes, by name."""
        return {"mean": self.mean(), "variance": self.variance()} | self._decision_columns(self.chance())

    def finite_domain_columns(self, mean: Floats, variance: Floats) -> dict[str, Floats]:
        """The columns to write where finite-domain kriging gave this mean and variance at the cells."""
        return {"mean": mean, "variance": variance}

    def _build_kriging(self, fit: Fit, cells: Floats, weights: Floats | None, is_live: bool) -> TiledKriging:
        kriging = TiledKriging(fit.model, cells, weights, is_live, fit.varying)
        kriging.load(fit.kriged_rows)
        return kriging

    @property
    def _undecided_chance(self) -> float:
        """The chance at which the decision is least clear."""
        return 1 - self._settings.reliability

    def _decision_columns(self, chance: Floats | None) -> dict[str, Floats]:
        if chance is None:
            return {}
        return {"chance": chance, "dig": is_dug(chance, self._settings.reliability).astype(float)}

    def _required_chance(self) -> Floats:
        chance = self.chance()
        if chance is None:
            raise NotImplementedError(f"{type(self).__name__} gives no chance by which to flag ground")
        return chance
