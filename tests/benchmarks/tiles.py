"""How far tiles are from one dense solve after 5,000 supports, for margins of one range and of the default."""

import numpy as np

from guidance.kriging.covariance import Covariance
from tests.support import plain
from tests.support.kriging import model_of, one_by_one, scatter, wander


def run(folder, shared):
    rng = np.random.default_rng(0)
    layouts = [(wander(rng, 5000, 2000), 2000), (scatter(rng, 5000, 4000), 4000)]
    for family, smoothness in [("exponential", None), ("spherical", None), ("matern", 1.5), ("gaussian", None)]:
        covariance = Covariance(family, 100, smoothness)
        narrow = model_of(covariance, neighbourhood_m=100)
        default = model_of(covariance)
        worst = np.zeros(2)
        for supports, side_m in layouts:
            cells = rng.uniform(0, side_m, (2000, 2))
            _, exact, _ = plain.krige(narrow, supports, cells)
            errors = [
                np.abs(one_by_one(model, cells, supports).variance() - exact).max() / model.sill
                for model in (narrow, default)
            ]
            worst = np.maximum(worst, errors)
        print(f"{family:12} one range {worst[0]:.4f}; default of {default.neighbourhood_m / 100:g}: {worst[1]:.4f}")
