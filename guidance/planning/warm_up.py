"""Compile the planner's kernels, or load them from the cache, so that no search spends its time on that."""

import shapely

from guidance.field.covariance import Covariance
from guidance.field.model import Model
from guidance.planning.brief import Brief, Request
from guidance.planning.deadline import Deadline
from guidance.planning.planner import Planner
from guidance.planning.route import Pose


def warm_up_planner() -> None:
    """Plan on a toy site with a wall across it, which calls every kernel."""
    wall = shapely.box(15, 45, 85, 55)
    model = Model(Covariance("spherical", 100.0), 1.0, 0.01, 10.0, 100.0)
    brief = Brief(shapely.box(0, 0, 100, 100).difference(wall), wall, model, 3.0, end=Pose(50.0, 80.0))
    Planner(brief).plan(Request(Pose(50.0, 20.0), 250.0, 0.0), Deadline.counted(40))
