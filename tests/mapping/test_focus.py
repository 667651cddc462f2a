import numpy as np
import pytest
import shapely

from guidance.config.schema import ModelSection
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.mapping.finite_domain import finite_domain
from guidance.mapping.focus import focus, unexplained
from guidance.mapping.kinds import spec_class
from guidance.site.grid import Grid
from tests.support import plain

GRID = Grid.over(shapely.box(0, 0, 1000, 1000), 20)
LINES = np.array([(x, y) for y in range(50, 1000, 100) for x in range(5, 1000, 20)], float)
IS_EAST = LINES[:, 0] > 500


def fit_of(columns, covariates=None, **model):
    settings = ModelSection(covariance="exponential", range_m=300.0, **model)
    spec = spec_class(settings.kind)(settings, 1000.0, Covariance("exponential", 300), covariates=covariates)
    return spec.fit(np.column_stack([LINES, *columns]), spec.model, learns=False)


def weights_by_fifths(aim, fit):
    x_m, _, weights = focus([aim], fit, fit.kriged_map(GRID.points), GRID).T
    return np.bincount((x_m // 200).astype(int), weights) / weights.sum()


def test_variation_is_where_the_field_is_rough_not_where_it_is_steep_or_high():
    values = np.where(IS_EAST, 5 * np.sin(LINES[:, 0] / 20) * np.cos(LINES[:, 1] / 30), 0) - LINES[:, 0] / 100
    assert weights_by_fifths("variation", fit_of([values]))[3:].sum() > 0.7
    flat = fit_of([np.full(len(LINES), 5e4)])
    assert focus(["variation"], flat, flat.kriged_map(GRID.points), GRID) is None


def test_nearness_to_the_threshold_is_along_its_contour():
    assert weights_by_fifths("threshold", fit_of([LINES[:, 0] / 50], threshold=14.0))[3] > 0.7


def test_risk_weights_go_to_the_highest_risk_or_to_the_least_certain():
    fit = fit_of([np.round(10 * (LINES[:, 0] / 800).clip(0.2, 1) ** 3), np.full(len(LINES), 10)], kind="risk")
    assert weights_by_fifths("max-risk", fit).argmax() == 4
    assert weights_by_fifths("max-risk-variance", fit).argmax() == 3


def test_local_r_squared_is_that_of_a_plain_weighted_regression_and_is_low_where_covariates_fail():
    covariate, noise = np.random.default_rng(0).normal(size=(2, len(LINES)))
    values = np.where(IS_EAST, noise, 3 * covariate + noise / 3)
    fit = fit_of([values], np.column_stack([LINES, covariate]))
    place = np.array([431.0, 517.0])
    assert weights_by_fifths("covariates", fit)[:2].sum() < 0.15
    apart_m = np.hypot(*(LINES - place).T)
    weights = (1 - (apart_m / (1.001 * np.sort(apart_m)[59])) ** 2).clip(0) ** 2
    (variance, shared), (_, other) = np.cov(values, covariate, aweights=weights)
    assert unexplained(fit, place[None])[0] == pytest.approx(1 - shared**2 / variance / other, rel=1e-3)


def test_finite_domain_kriging_solves_deutschs_system_and_does_not_favour_the_ends():
    model = Model(Covariance("spherical", 10), 0.8, 0.2, 1, 10)
    string = np.column_stack([np.arange(11.0), np.zeros(11)])
    cells = np.array([[5.0, 12.0], [5.0, 5.0]])
    weights = [finite_domain(model, np.column_stack([string, impulse]), cells)[0] for impulse in np.eye(11)]
    far, near = np.transpose(weights)
    assert far == pytest.approx(np.full(11, 1 / 11))
    assert near.argmax() == 5
    among = plain.correlation(model.covariance, string, string) + 0.25 * np.eye(11)
    redundancy = among + among.mean(axis=0) - among.mean(axis=1)[:, None]
    system = np.block([[redundancy, np.ones((11, 1))], [np.ones(11), 0]])
    assert near == pytest.approx(
        np.linalg.solve(system, np.r_[plain.correlation(model.covariance, string, cells)[:, 1], 1])[:11]
    )
    ordinary = plain.krige(Model(model.covariance, 0.8, 0.2, 1, 10, "unknown"), string, cells)[1]
    assert (finite_domain(model, np.column_stack([string, near]), cells)[1] / ordinary).tolist() == pytest.approx(
        [1.05, 1.05], abs=0.05
    )
