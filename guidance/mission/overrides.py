"""The budget, ground and weights as the operator's commands have left them."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.config.criteria import CRITERIA
from guidance.loader.setup import SurveySetup
from guidance.protocol.commands import CommandRefused, KeepOut, Mark, Observe, PointCommand, Priority
from guidance.site.boundary import MAX_APPROACH_M
from guidance.util.arrays import Bools, Floats, group_means, number_squares

MOST_AREAS = 200
KEPT_MARKS = 1_000
_FOCUS_PLACES_ACROSS = 120


class OperatorOverrides:
    """A method that cannot do what it is asked raises CommandRefused, and changes nothing."""

    def __init__(self, setup: SurveySetup) -> None:
        self.problem = setup.problem
        self.budget_m = setup.config.budget_m
        self.changes_problem = False  # whether anything but the budget differs from the survey file
        self.areas: list[KeepOut | Priority] = []
        self.marks: deque[Mark | Observe] = deque(maxlen=KEPT_MARKS)
        self.cell_weights = setup.grid.weights  # in the mean variance; zero in an added keep-out
        self.cell_priorities = np.ones(len(setup.grid.weights))  # from the priority areas
        self._site = setup.site
        self._cells = setup.grid.points

    def set_criterion(self, name: str) -> None:
        """Plan by another criterion from now on."""
        self.problem = replace(self.problem, criterion=CRITERIA[name].gain_function)
        self.changes_problem = True

    def add_keep_out(self, command: KeepOut) -> None:
        """Take a zone out of the ground that is driven on, and out of the mean variance."""
        polygon, is_inside = self._new_area(command)
        weights = self.cell_weights * ~is_inside
        if not weights.any():
            raise CommandRefused("the polygon covers the whole site")
        self.cell_weights = weights / weights.sum()
        area = self.problem.area.difference(polygon)
        self.problem = replace(self.problem, area=area, keep_outs=self.problem.keep_outs.union(polygon))
        self.areas.append(command)
        self.changes_problem = True

    def add_priority(self, command: Priority) -> None:
        """Weight an area. Where it overlaps an earlier one, this one counts."""
        _, is_inside = self._new_area(command)
        if not is_inside.any():
            raise CommandRefused("the polygon holds no cell of the site")
        self.cell_priorities = np.where(is_inside, command.weight, self.cell_priorities)
        self.areas.append(command)
        self.changes_problem = True

    def add_mark(self, command: Mark | Observe) -> tuple[float, float]:
        """Keep a point for the display. Returns it in the site's frame."""
        point = self.point(command)
        self.marks.append(command)
        return point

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

    def _new_area(self, command: KeepOut | Priority) -> tuple[shapely.Polygon, Bools]:
        """The command's polygon in the site's frame, and which cells lie in it."""
        polygon = shapely.Polygon(self._metres(command.polygon))
        if len(self.areas) >= MOST_AREAS:
            raise CommandRefused(f"there are {MOST_AREAS} added areas already; put them in the boundary file")
        if not (polygon.is_valid and polygon.area):
            raise CommandRefused("the polygon crosses itself or has no area; reorder its corners")
        return polygon, shapely.contains_xy(polygon, *self._cells.T)

    def _metres(self, lon_lat: list[list[float]]) -> Floats:
        site = self._site
        degrees = np.array(lon_lat)
        points = site.frame.metres(degrees)
        is_near = np.isfinite(points).all() and shapely.dwithin(site.area, shapely.points(points), MAX_APPROACH_M).all()
        if not is_near or site.frame.looks_swapped(degrees):
            raise CommandRefused("that is far from the site; check that longitude comes before latitude")
        return points
