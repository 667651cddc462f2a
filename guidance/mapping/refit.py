"""Everything that is worked out anew from all the data now and then. It is slow, and runs apart from the loop."""

from dataclasses import dataclass
from typing import NamedTuple

import shapely

from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.kriging.model import Model
from guidance.mapping.areas import Flags, flags
from guidance.mapping.fits import OTHER_KINDS, Fit, advice
from guidance.mapping.focus import focus
from guidance.mapping.maps import Chart
from guidance.mapping.model_spec import Recipe
from guidance.sensing.swath import Coverage
from guidance.site.grid import Grid
from guidance.util.arrays import Floats


class Lesson(NamedTuple):
    rows: Floats
    model: Model  # the one in use
    learns: bool  # whether to fit it again
    aims: tuple[str, ...]  # of the focus
    coverage: Coverage | None


class Findings(NamedTuple):
    chart: Chart  # live, and ready for more rows where the last one lies
    rows: int  # that it holds
    is_learned: bool  # the model was fitted just now
    cross_validation: dict[str, float] | None
    focus: Floats | None
    flags: Flags | None
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Student:
    recipe: Recipe
    site: shapely.Geometry
    grid: Grid
    spacing_m: float | None  # of parallel lines that use up the budget

    def study(self, lesson: Lesson) -> Findings:
        recipe, rows, grid = self.recipe, lesson.rows, self.grid
        learns, notes = lesson.learns and len(rows) >= MIN_POINTS, []
        try:
            fit = Fit.of(recipe, rows, lesson.model, learns)
        except ValueError as error:
            fit, learns = Fit.of(recipe, rows, lesson.model, False), False
            remedy = f"; {OTHER_KINDS}" if recipe.kind == "field" else ""
            notes.append(f"no model can be fitted yet, so the map's variance is a guess: {error}{remedy}")
        checks = fit.cross_validation() if learns else None
        if learns:
            notes += advice(recipe, fit.model, self.spacing_m)
        chart = fit.chart(grid.points, grid.weights, is_live=True)
        weights = focus(lesson.aims, fit, chart, grid)
        flagged = flags(fit, chart, grid, self.site, lesson.coverage) if recipe.has_flags else None
        if len(rows):
            chart.prepare(rows[-1, 0], rows[-1, 1])
        return Findings(chart, len(rows), learns, checks, weights, flagged, notes)
