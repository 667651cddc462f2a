"""Everything that is worked out anew from all the data now and then. It is slow, and runs apart from the loop."""

from dataclasses import dataclass
from typing import NamedTuple

import shapely

from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.kriging.model import Model
from guidance.mapping.areas import Flags, flags
from guidance.mapping.fits import OTHER_KINDS, Fit, advice
from guidance.mapping.focus import focus
from guidance.mapping.maps import KrigedMap
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.notes import ModelNote
from guidance.sensing.swath import Coverage
from guidance.site.grid import Grid
from guidance.util.arrays import Floats
from guidance.util.notes import Note


class RefitRequest(NamedTuple):
    rows: Floats
    model: Model  # the one in use
    learns: bool  # whether to fit it again
    aims: tuple[str, ...]  # of the focus
    coverage: Coverage | None


class RefitResult(NamedTuple):
    kriged_map: KrigedMap  # live, and ready for more rows where the last one lies
    rows: int  # that it holds
    is_learned: bool  # the model was fitted just now
    cross_validation: dict[str, float] | None
    focus: Floats | None
    flags: Flags | None
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class Refitter:
    spec: ModelSpec
    site: shapely.Geometry
    grid: Grid
    spacing_m: float | None  # of parallel lines that use up the budget

    def study(self, refit_request: RefitRequest) -> RefitResult:
        spec, rows, grid = self.spec, refit_request.rows, self.grid
        learns, notes = refit_request.learns and len(rows) >= MIN_POINTS, []
        try:
            fit = Fit.of(spec, rows, refit_request.model, learns)
        except ValueError as error:
            fit, learns = Fit.of(spec, rows, refit_request.model, False), False
            remedy = f"; {OTHER_KINDS}" if spec.kind == "field" else ""
            notes.append(
                Note(
                    ModelNote.NOT_FITTED,
                    f"no model can be fitted yet, so the map's variance is a guess: {error}{remedy}",
                )
            )
        checks = fit.cross_validation() if learns else None
        if learns:
            notes += advice(spec, fit.model, self.spacing_m)
        kriged_map = fit.kriged_map(grid.points, grid.weights, is_live=True)
        weights = focus(refit_request.aims, fit, kriged_map, grid)
        flagged = flags(fit, kriged_map, grid, self.site, refit_request.coverage) if spec.has_flags else None
        if len(rows):
            kriged_map.prepare(rows[-1, 0], rows[-1, 1])
        return RefitResult(kriged_map, len(rows), learns, checks, weights, flagged, notes)
