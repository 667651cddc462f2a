"""The refit: all that is worked out anew from the whole dataset now and then. It is slow, so a worker does it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import shapely

from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.kriging.model import Model
from guidance.levelling.circumstances import Circumstances
from guidance.levelling.corrections import Corrections, Levelling, Verdict
from guidance.levelling.crossings import crossings_of
from guidance.levelling.wording import findings, levelling_keys
from guidance.mapping.areas import Flags, flags
from guidance.mapping.focus import focus
from guidance.mapping.levelled import levelled_fit
from guidance.mapping.maps import KrigedMap
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.notes import ModelNote
from guidance.mapping.places import site_gap_m
from guidance.mapping.stand_in import StandIn, stand_in
from guidance.sensing.swath import Coverage
from guidance.site.grid import Grid
from guidance.targets.findings import Findings
from guidance.util.arrays import Floats
from guidance.util.notes import Note


class RefitRequest(NamedTuple):
    """The data to refit, and what is wanted from them."""

    rows: Floats
    model: Model  # the one in use
    learns: bool  # whether to fit it again
    aims: tuple[str, ...]  # of the focus
    coverage: Coverage | None
    circumstances: Circumstances | None = None  # of the rows, if they are to be levelled
    findings: Findings | None = None  # by which objects are counted, if they are


class RefitResult(NamedTuple):
    """A new live map, and what follows from it."""

    kriged_map: KrigedMap  # ready for more rows where the last one lies
    row_count: int  # that it holds
    is_learned: bool  # the model was fitted just now
    cross_validation: dict[str, float] | None
    focus: Floats | None  # rows of x, y, weight
    flags: Flags | None
    notes: list[Note]
    stand_in: StandIn | None = None  # what to plan by, if not the map's own model
    corrections: Corrections | None = None  # that the map's rows have had, and that later rows are to have
    levelling: dict[str, Any] | None = None  # the estimates behind them, as the `model` message gives them


@dataclass(frozen=True, eq=False)
class Refitter:
    """Answers the refit requests of one survey. It keeps nothing from one to the next."""

    spec: ModelSpec
    site: shapely.Geometry
    grid: Grid
    spacing_m: float | None  # of parallel lines that use up the budget
    unit: str = "nT"  # of the readings

    def refit(self, request: RefitRequest) -> RefitResult:
        """Refit. If the rows cannot show a model yet, the one in use stands, and a note says why."""
        spec = self.spec
        rows = request.rows
        learns = request.learns and len(rows) >= MIN_POINTS
        notes = []
        try:
            fit = levelled_fit(spec, rows, request.circumstances, request.model, learns)
        except ValueError as error:  # a FitError, or numpy's LinAlgError
            learns = False
            fit = spec.fit(rows, request.model, learns)
            notes.append(self._not_fitted_note(error))
        scores = None
        if learns:
            scores = fit.cross_validate().as_dict()
            notes += spec.advice(fit.model, self.spacing_m and min(self.spacing_m, site_gap_m(rows, self.grid)))
            notes += fit.doubts()
        kriged_map = fit.kriged_map(self.grid.points, self.grid.weights, is_live=True)
        weights = focus(request.aims, fit, kriged_map, self.grid)
        flagged = None
        if spec.has_flags:
            flagged = flags(fit, kriged_map, self.grid, self.site, request.coverage, request.findings)
        if len(rows):
            last_x_m, last_y_m = rows[-1, :2]
            kriged_map.prepare(last_x_m, last_y_m)
        planned_by = stand_in(fit, kriged_map, self.grid, self.spacing_m)
        result = RefitResult(kriged_map, len(rows), learns, scores, weights, flagged, notes, planned_by)
        if fit.levelling is None or request.circumstances is None:
            return result
        crossings = [crossings_of(either, request.circumstances.rows) for either in (rows, fit.rows)]
        return result._replace(
            notes=notes + self._levelling_notes(fit.levelling),
            corrections=fit.levelling.corrections,
            levelling=levelling_keys(fit.levelling, *crossings),
        )

    def _levelling_notes(self, levelling: Levelling) -> list[Note]:
        return [
            Note(f"{ModelNote.LEVELLED} {finding.subject}", f"levelling finds {finding}", finding.size)
            for finding in findings(levelling, self.unit)
            if finding.verdict is Verdict.CORRECTED
        ]

    def _not_fitted_note(self, error: ValueError) -> Note:
        text = f"no model can be fitted yet, so the map's variance is a guess: {error}"
        if self.spec.fit_remedy:
            text += f"; {self.spec.fit_remedy}"
        return Note(ModelNote.NOT_FITTED, text)
