"""`guidance transect`: the most informative shape for a path of equal steps."""

import math
from argparse import Namespace

import numpy as np

from guidance.cli.running import show
from guidance.kriging.covariance import Covariance
from guidance.planning.transect import best_transect
from guidance.util.errors import InputError

_MAX_CONDITION_NUMBER = 1e13  # beyond it, the determinant is mostly rounding error


def transect(options: Namespace) -> None:
    """Print the transect whose points have the greatest determinant of covariance."""
    if (options.covariance == "matern") != (options.smoothness is not None):
        raise InputError("--smoothness goes with --covariance matern; give both or neither")
    covariance = Covariance(options.covariance, options.range, options.smoothness)
    best = best_transect(covariance, options.points, options.method, options.constant_angle)
    if np.linalg.cond(covariance.between(best.points, best.points)) > _MAX_CONDITION_NUMBER:
        raise InputError("these points are too strongly correlated for a determinant; lower --range or --points")
    result = {
        "determinant": math.exp(best.log_determinant),
        "log_determinant": best.log_determinant,
        "interior_angles_deg": best.interior_angles_deg.tolist(),
        "points": best.points.tolist() if options.json else [f"{x:.3f}, {y:.3f}" for x, y in best.points],
    }
    show(result, options.json)
