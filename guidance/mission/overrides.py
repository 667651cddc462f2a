"""What the operator has asked for, and the brief as that leaves it."""

import contextlib
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.loader.setup import SurveySetup
from guidance.planning.route import Pose
from guidance.protocol.commands import Budget, Command, Criterion, KeepOut, Located, Priority
from guidance.site.boundary import MAX_APPROACH_M
from guidance.util.arrays import Floats, group_means, number_squares

MOST_AREAS, KEPT_MARKS = 200, 1_000
_PLACES_ACROSS = 120
_NEAR_HOME_M = 1_000.0


class OperatorOverrides:
    def __init__(self, setup: SurveySetup, earlier: Iterable[Command] = ()) -> None:
        self.problem, self.budget_m = setup.problem, setup.config.budget_m
        self.is_paused = self.is_finished = False
        self.home: Pose | None = None  # while the vehicle is to go there
        self.areas: list[KeepOut | Priority] = []
        self.marks: deque[Located] = deque(maxlen=KEPT_MARKS)
        self.weights = setup.grid.weights  # of the cells that are still part of the site
        self.urgency = np.ones(len(self.weights))  # of each cell, by the priority areas
        self._setup = setup
        for command in earlier:
            with contextlib.suppress(ValueError):  # the site may have been redrawn since
                self.take(command)

    def take(self, command: Command) -> None:
        """Raises ValueError, and changes nothing, if it cannot be done."""
        match command:
            case Budget():
                self.budget_m = command.budget_m
            case Criterion():
                self.problem = replace(self.problem, criterion=command.criterion)
            case KeepOut() | Priority():
                self._take_area(command)
            case Located(command="home"):
                home = self.point(command)
                if shapely.intersects_xy(self.problem.keep_outs, *home):
                    raise ValueError("home is inside a keep-out zone")
                self.home, self.is_finished = Pose(*home), False
            case Located():
                self.point(command)
                self.marks.append(command)
            case _ if command.command == "resume" and not self.is_paused:
                self.home, self.is_finished = None, False
            case _:
                self.is_paused = command.command == "pause"
                self.is_finished |= command.command == "finish"

    def check_home(self, command: Located) -> None:
        """One mistyped digit must not lead the vehicle across country."""
        apart_m = self._setup.site.area.distance(shapely.Point(self.point(command)))
        if apart_m > max(self._setup.spec.side_m, _NEAR_HOME_M):
            raise ValueError(f"that is {apart_m:,.0f} m from the site; a home so far off must be end in [vehicle]")

    def point(self, command: Located) -> tuple[float, float]:
        x_m, y_m = self._metres([command.at or [math.nan] * 2])[0].tolist()
        return x_m, y_m

    def focus(self, found: Floats | None) -> Floats | None:
        """Weights from the data, times those of the priority areas."""
        if not any(isinstance(area, Priority) for area in self.areas):
            return found
        points = self._setup.grid.points
        squares = number_squares(points, self._setup.spec.side_m / _PLACES_ACROSS)
        rows = group_means(squares, np.column_stack([points, self.urgency]))
        rows[:, 2] *= 1 if found is None else found[KDTree(found[:, :2]).query(rows[:, :2])[1], 2]
        return rows

    def _take_area(self, command: KeepOut | Priority) -> None:
        polygon, problem = shapely.Polygon(self._metres(command.polygon)), self.problem
        if len(self.areas) >= MOST_AREAS:
            raise ValueError(f"there are {MOST_AREAS} added areas already; put them in the boundary file")
        if not (polygon.is_valid and polygon.area):
            raise ValueError("the polygon crosses itself or has no area; reorder its corners")
        is_inside = shapely.contains_xy(polygon, *self._setup.grid.points.T)
        if isinstance(command, Priority):
            if not is_inside.any():
                raise ValueError("the polygon holds no cell of the site")
            self.urgency = np.where(is_inside, command.weight, self.urgency)
        else:
            weights = self.weights * ~is_inside
            if not weights.any():
                raise ValueError("the polygon covers the whole site")
            self.weights = weights / weights.sum()
            self.problem = replace(
                problem, area=problem.area.difference(polygon), keep_outs=problem.keep_outs.union(polygon)
            )
        self.areas.append(command)

    def _metres(self, lon_lat: list[list[float]]) -> Floats:
        site = self._setup.site
        points = site.frame.metres(np.array(lon_lat))
        is_near = np.isfinite(points).all() and shapely.dwithin(site.area, shapely.points(points), MAX_APPROACH_M).all()
        if not is_near or (site.frame.looks_swapped(np.array(lon_lat))):
            raise ValueError("that is far from the site; check that longitude comes before latitude")
        return points
