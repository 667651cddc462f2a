"""The budget, ground and weights as the operator's commands have left them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from guidance.config.criteria import CRITERIA
from guidance.loader.setup import SurveySetup
from guidance.protocol.commands import Addition, CommandRefused, KeepOut, Mark, Observe, PointCommand, Priority
from guidance.site.boundary import MAX_APPROACH_M
from guidance.util.arrays import Bools, Floats, group_means, number_squares
from guidance.util.notes import Fault

OPERATOR = "operator"  # the source of events and faults about commands
MOST_AREAS = 200
KEPT_MARKS = 1_000
_FOCUS_PLACES_ACROSS = 120


class _Area(NamedTuple):
    command: KeepOut | Priority
    polygon: shapely.Polygon
    cell_bits: NDArray[np.uint8]  # which cells lie in it, eight to a byte


class OperatorOverrides:
    """A method that cannot do what it is asked raises CommandRefused, and changes nothing."""

    def __init__(self, setup: SurveySetup) -> None:
        self.problem = setup.problem
        self.budget_m = setup.config.budget_m
        self.changes_problem = False  # whether anything but the budget has ever differed from the survey file
        self.cell_weights = setup.grid.weights  # in the mean variance; zero in an added keep-out
        self.cell_priorities = np.ones(len(setup.grid.weights))  # from the priority areas
        self.fault: Fault | None = None  # set while the keep-outs leave no ground at all
        self.last_number = 0  # of any addition so far
        self._setup = setup
        self._site = setup.site
        self._cells = setup.grid.points
        self._areas: dict[int | None, _Area] = {}  # by number
        self._marks: dict[int | None, Mark | Observe] = {}

    @property
    def areas(self) -> list[KeepOut | Priority]:
        """The added areas that stand, in order."""
        return [area.command for area in self._areas.values()]

    @property
    def additions(self) -> list[Addition]:
        """Those areas, and then the latest points."""
        return [*self.areas, *self._marks.values()]

    def set_criterion(self, name: str) -> None:
        """Plan by another criterion from now on."""
        self.problem = replace(self.problem, criterion=CRITERIA[name].gain_function)
        self.changes_problem = True

    def add_area(self, command: KeepOut | Priority, is_restored: bool = False) -> shapely.Polygon:
        """Add a keep-out, or weight an area. Returns its polygon in the site's frame.

        An area that `is_restored` from an earlier run stands, whatever a redrawn site has made of it.
        """
        polygon = shapely.Polygon(self._metres(command.polygon))
        if len(self._areas) >= MOST_AREAS:
            raise CommandRefused(f"there are {MOST_AREAS} added areas already; put them in the boundary file")
        if not (polygon.is_valid and polygon.area):
            raise CommandRefused("the polygon crosses itself or has no area; reorder its corners")
        is_inside = shapely.contains_xy(polygon, *self._cells.T)
        if not is_restored and isinstance(command, Priority) and not is_inside.any():
            raise CommandRefused("the polygon holds no cell of the site")
        if not is_restored and isinstance(command, KeepOut) and not self.cell_weights[~is_inside].any():
            raise CommandRefused("the polygon covers the whole site")
        self._areas[command.number] = _Area(command, polygon, np.packbits(is_inside))
        self._apply_area(self._areas[command.number])
        return polygon

    def add_mark(self, command: Mark | Observe) -> tuple[float, float]:
        """Keep a point for the display. Returns it in the site's frame."""
        point = self.point(command)
        self._marks[command.number] = command
        if len(self._marks) > KEPT_MARKS:
            del self._marks[next(iter(self._marks))]
        return point

    def remove(self, number: int | None) -> Addition:
        """Take back an area or a mark, and return it."""
        if isinstance(self._marks.get(number), Observe):
            raise CommandRefused(f"number {number} is an observation, which is in the map and cannot be taken back")
        if number in self._marks:
            return self._marks.pop(number)
        if number not in self._areas:
            raise CommandRefused(f"there is no added area or mark with the number {number}")
        removed = self._areas.pop(number)
        self.problem = replace(self.problem, area=self._site.area, keep_outs=self._site.keep_outs)
        self.cell_weights = self._setup.grid.weights
        self.cell_priorities = np.ones(len(self._cells))
        self.fault = None
        for area in self._areas.values():
            self._apply_area(area)
        return removed.command

    def point(self, command: PointCommand) -> tuple[float, float]:
        """A command's place in the site's frame."""
        x_m, y_m = self._metres([command.at or [math.nan, math.nan]])[0].tolist()
        return x_m, y_m

    def weighted_focus(self, focus: Floats | None) -> Floats | None:
        """Multiply the weights from the data, rows of x, y, weight, by those of the priority areas."""
        if not any(isinstance(area, Priority) for area in self.areas):
            return focus
        squares = number_squares(self._cells, self._site.side_m / _FOCUS_PLACES_ACROSS)
        x_m, y_m, weights = group_means(squares, np.column_stack([self._cells, self.cell_priorities])).T
        if focus is not None:
            _, nearest = KDTree(focus[:, :2]).query(np.column_stack([x_m, y_m]))
            _, _, data_weights = focus[nearest].T
            weights = weights * data_weights
        return np.column_stack([x_m, y_m, weights])

    def _apply_area(self, area: _Area) -> None:
        """Where two priority areas overlap, the later one counts."""
        self.changes_problem = True
        is_inside: Bools = np.unpackbits(area.cell_bits, count=len(self._cells)).view(bool)
        if isinstance(area.command, Priority):
            self.cell_priorities = np.where(is_inside, area.command.weight, self.cell_priorities)
            return
        weights = self.cell_weights * ~is_inside
        if not weights.any():
            number = area.command.number
            text = f"the added keep-out number {number} covers the whole site; remove it, or redraw the boundary"
            self.fault = self.fault or Fault(OPERATOR, text)
            return
        self.cell_weights = weights / weights.sum()
        ground = self.problem.area.difference(area.polygon)
        self.problem = replace(self.problem, area=ground, keep_outs=self.problem.keep_outs.union(area.polygon))

    def _metres(self, lon_lat: list[list[float]]) -> Floats:
        site = self._site
        degrees = np.array(lon_lat)
        points = site.frame.metres(degrees)
        is_near = np.isfinite(points).all() and shapely.dwithin(site.area, shapely.points(points), MAX_APPROACH_M).all()
        if not is_near or site.frame.looks_swapped(degrees):
            raise CommandRefused("that is far from the site; check that longitude comes before latitude")
        return points
