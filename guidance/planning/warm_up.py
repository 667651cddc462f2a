"""Compile the planner's kernels, or load them from the cache, so that no search spends its time on that."""

import numpy as np
import shapely

from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.planning.deadline import Deadline
from guidance.planning.planner import Planner
from guidance.planning.problem import PlanningProblem
from guidance.planning.refining.gain import Gain
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose
from guidance.planning.scoring.criteria import GAIN_FUNCTIONS


def warm_up_planner() -> None:
    """Plan on a toy site with a wall across it, which calls every kernel."""
    wall = shapely.box(15, 45, 85, 55)
    model = Model(Covariance("spherical", 100.0), 1.0, 0.01, 10.0, 100.0)
    problem = PlanningProblem(shapely.box(0, 0, 100, 100).difference(wall), wall, model, 3.0, end=Pose(50.0, 80.0))
    Planner(problem).plan(PlanRequest(Pose(50.0, 20.0), 250.0, 0.0), Deadline.counted(40))
    cells = np.zeros((1, 2))  # data with hardly any noise is refined in double precision
    Gain(model.covariance, GAIN_FUNCTIONS["mean-variance"], cells, np.ones(1), cells[:0], 0.0, 1.0)(cells + 1)
