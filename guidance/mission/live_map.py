"""The map that is kept current during a survey, and the data behind it."""

import numpy as np

from guidance.kriging.tiled import TiledKriging
from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Row
from guidance.mapping.refit import RefitResult
from guidance.sensing.measurements import Measurements
from guidance.util.arrays import Floats


class LiveMap:
    """Each support is added by a rank-one update as it arrives. Now and then a refit replaces the whole map."""

    def __init__(self, setup: SurveySetup, measurements: Measurements) -> None:
        """`measurements` are those of earlier runs."""
        plan = setup.config.sections.plan
        self._follows_design = bool(plan and plan.is_fixed) and not setup.spec.is_counted
        self.dataset = setup.prior.dataset(measurements)
        fit = setup.spec.fit(self.dataset.rows(), setup.model, learns=False)
        self.kriged_map = fit.kriged_map(setup.grid.points, setup.grid.weights, is_live=True)
        self._all_places: Floats = np.empty((0, 2))  # of the dataset's rows, as far as they have been asked for
        self.latest_refit: RefitResult | None = None
        self.fitted_rows = 0  # how many rows the model in use was fitted to; none if it is given or guessed
        self.cross_validation: dict[str, float] | None = None  # of that fit

    @property
    def kriging(self) -> TiledKriging:
        """The kriging whose variance guidance steers and stops by."""
        return self.kriged_map.kriging

    @property
    def measured_places(self) -> Floats:
        """Where the planner is to take supports to be.

        A refit may average dense supports into a few. A fixed design would then seem undriven, so it gets them all.
        """
        supports = self.kriging.supports
        if not self._follows_design or len(supports) >= len(self.dataset):
            return supports
        if len(self._all_places) < len(self.dataset):
            self._all_places = np.vstack([self._all_places, self.dataset.rows(len(self._all_places))[:, :2]])
        return self._all_places

    def add(self, measurements: Measurements) -> list[Row]:
        """Condition the map on new measurements. Returns the new rows that this vehicle itself measured."""
        first = len(self.dataset)
        own_rows = self.dataset.add(measurements)
        self.dataset.add_shared(measurements.shared)
        self._map_rows(first)
        return own_rows

    def swap_in(self, refit: RefitResult, cell_weights: Floats) -> None:
        """Use a refit's map, and add to it the rows that arrived while it was being made."""
        self.latest_refit = refit
        self.kriged_map = refit.kriged_map
        self.kriging.set_weights(cell_weights)
        self._map_rows(refit.row_count)
        if refit.is_learned:
            self.fitted_rows = refit.row_count
            self.cross_validation = refit.cross_validation

    def _map_rows(self, first: int) -> None:
        """Add the dataset's rows from number `first` on, with the corrections of the latest refit."""
        if first == len(self.dataset):
            return
        rows = self.dataset.rows(first)
        corrections = self.latest_refit.corrections if self.latest_refit else None
        if corrections and (circumstances := self.dataset.circumstances(first)):
            rows = corrections.apply(rows, circumstances.rows)
        for row in rows.tolist():
            self.kriged_map.add(tuple(row))
