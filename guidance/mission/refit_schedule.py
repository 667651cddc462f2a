"""When to refit: to work out the model, the weights and the flagged areas again from all the data."""

from typing import NamedTuple

from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.loader.refits import needs_refits
from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import RefitRequest
from guidance.mission.live_map import LiveMap
from guidance.mission.state import MissionState, Phase

REFITS = 12  # evenly spaced over a budget; a small site gets them more often
_CURRENT_SHARE = 0.97  # a model is current if it was fitted to this share of the rows, or to all but a few
_FEW_ROWS = 5


class _Pending(NamedTuple):
    closes_stage: bool


class RefitSchedule:
    """One refit is out at a time. They come at intervals of distance, at the end of a stage, and once when done."""

    def __init__(self, setup: SurveySetup, live_map: LiveMap, distance_m: float, budget_m: float) -> None:
        self._setup = setup
        self._live_map = live_map
        self._needs_refits = needs_refits(setup)
        self.awaits_first = self._needs_refits and len(live_map.dataset) > 0  # no route is planned until it is back
        self._due_at_m = self._next_due_m(distance_m, budget_m)
        self._pending: _Pending | None = None
        self._rows_at_last_fit = 0
        self._has_asked_since_done = False
        self._wants_current_model = False

    def take_request(self, state: MissionState, distance_m: float) -> RefitRequest | None:
        """The refit that is due now, if one is."""
        if self._pending is not None:
            return None
        if state.is_done:  # once more, so that the last map and areas are of all the data
            closes_stage = False
            is_due = self._needs_refits and not self._has_asked_since_done
        else:
            is_stage_over = state.phase is Phase.BETWEEN_STAGES or distance_m >= state.stages[0].until_m
            closes_stage = is_stage_over and state.home is None
            has_driven_enough = self._due_at_m is not None and distance_m >= self._due_at_m
            is_due = closes_stage or self.awaits_first or has_driven_enough or self._wants_current_model
        if not is_due:
            return None
        self._pending = _Pending(closes_stage)
        self._has_asked_since_done = state.is_done
        return self._request(closes_stage)

    def ask_for_current_model(self) -> bool:
        """Have the model fitted again, unless it has seen nearly all the data. Returns whether that must be awaited."""
        rows = len(self._live_map.dataset)
        self._wants_current_model = self._rows_at_last_fit < min(_CURRENT_SHARE * rows, rows - _FEW_ROWS)
        return self._wants_current_model or self._pending is not None

    def complete(self, distance_m: float, budget_m: float) -> bool:
        """Note that the refit has come back, or has failed. Returns whether it closes the present stage."""
        closes_stage = self._pending is not None and self._pending.closes_stage
        self._pending = None
        self.awaits_first = False
        self._due_at_m = self._next_due_m(distance_m, budget_m)
        return closes_stage

    @property
    def has_asked_since_done(self) -> bool:
        """Whether the refit that follows the survey's end has been asked for."""
        return self._has_asked_since_done

    def reopen(self) -> None:
        """Have the survey refitted again when it is done, because it may go on or its targets have changed."""
        self._has_asked_since_done = False

    def _request(self, closes_stage: bool) -> RefitRequest:
        setup = self._setup
        dataset = self._live_map.dataset
        growth = 1.0 if closes_stage or self._wants_current_model else setup.spec.refit_growth
        self._wants_current_model = False
        fits_model = setup.config.model.is_learned and len(dataset) > growth * self._rows_at_last_fit
        if fits_model:
            self._rows_at_last_fit = len(dataset)
        coverage = None if dataset.coverage is None else dataset.coverage.copy()
        return RefitRequest(
            dataset.rows(),
            self._live_map.kriged_map.model,
            fits_model,
            setup.config.aims,
            coverage,
            dataset.circumstances(),
        )

    def _next_due_m(self, distance_m: float, budget_m: float) -> float | None:
        if not self._needs_refits:
            return None
        interval_m = min(budget_m / REFITS, max(self._setup.site.side_m, distance_m / 4))
        return distance_m + max(interval_m, MIN_POINTS * self._setup.model.support_m)
