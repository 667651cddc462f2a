"""Compile the planner's kernels, or load them from the cache, so that no search spends its time on that."""

import numpy as np
import shapely

from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.planning.deadline import Deadline
from guidance.planning.planner import Planner
from guidance.planning.problem import PlanningProblem
from guidance.planning.refining.gain import SmoothGain
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose
from guidance.planning.scoring.criteria import MEAN_VARIANCE


def warm_up_planner() -> None:
    """Plan on a toy site with a wall across it, which calls every kernel."""
    wall = shapely.box(15, 45, 85, 55)
    area = shapely.box(0, 0, 100, 100).difference(wall)
    model = Model(Covariance("spherical", 100.0), sill=1.0, nugget=0.01, support_m=10.0, neighbourhood_m=100.0)
    problem = PlanningProblem(area, wall, model, turn_radius_m=3.0, end=Pose(50.0, 80.0))
    Planner(problem).plan(PlanRequest(Pose(50.0, 20.0), budget_m=250.0, seconds=0.0), Deadline.counted(40))

    # That plan was refined in single precision. Data with hardly any noise needs the double-precision kernels too.
    cells = np.zeros((1, 2))
    gain = SmoothGain(
        model.covariance, MEAN_VARIANCE, cells, weights=np.ones(1), fixed_supports=cells[:0], noise=0.0, blur_m=1.0
    )
    gain(cells + 1)
