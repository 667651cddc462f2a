"""How far tiles are from one dense solve after 5,000 supports, for margins of one range and of the default."""

import numpy as np

from guidance.kriging.covariance import Covariance
from tests.support import plain
from tests.support.kriging import model_of, one_by_one, scatter, wander


def run(folder, shared):
    rng = np.random.default_rng(0)
    layouts = [(wander(rng, 5000, 2000), 2000), (scatter(rng, 5000, 4000), 4000)]
    for family, smoothness in [("exponential", None), ("spherical", None), ("matern", 1.5), ("gaussian", None)]:
        covariance, worst = Covariance(family, 100, smoothness), np.zeros(2)
        models = model_of(covariance, neighbourhood_m=100), model_of(covariance)
        for supports, side_m in layouts:
            cells = rng.uniform(0, side_m, (2000, 2))
            exact = plain.krige(models[0], supports, cells)[1]
            errors = [
                np.abs(one_by_one(model, cells, supports).variance() - exact).max() / model.sill for model in models
            ]
            worst = np.maximum(worst, errors)
        print(f"{family:12} one range {worst[0]:.4f}; default of {models[1].neighbourhood_m / 100:g}: {worst[1]:.4f}")
