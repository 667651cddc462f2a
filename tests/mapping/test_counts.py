"""The latent field behind counts, against slow methods that share none of its code."""

import numpy as np
import pytest
import shapely
from scipy import optimize, stats

from guidance.config.schema import ModelSection
from guidance.mapping.areas import flags
from guidance.mapping.counts.links import LINKS
from guidance.mapping.counts.merging import MAX_ROWS
from guidance.mapping.kinds import spec_class
from guidance.mapping.rows import COUNT, COUNT_AND_SIZE
from guidance.site.grid import Grid
from sim.truth import random_field
from tests.support import plain

RATES = {"log": np.exp, "logit": lambda f: 1 / (1 + np.exp(-f)), "cloglog": lambda f: 1 - np.exp(-np.exp(f))}


def spec_of(link, side_m=300.0, covariates=None, **model):
    kind = {"kind": "intensity"} if link == "log" else {"kind": "risk", "link": link}
    settings = ModelSection(**kind, **model)
    return spec_class(settings.kind)(settings, side_m, swath_m=4.0, covariates=covariates)


def log_likelihood(link, latent, rows):
    rates = RATES[link](latent)
    counts, sizes = rows[:, COUNT_AND_SIZE].T
    if link == "log":
        return stats.poisson.logpmf(counts, rates * sizes).sum(axis=-1)
    return stats.binom.logpmf(counts, sizes, rates).sum(axis=-1)


def simulated(link, spec, count, side_m, rng):
    points = rng.uniform(0, side_m, (count, 2))
    latent = random_field(shapely.box(0, 0, side_m, side_m), spec.model, rng)(points)
    if link == "log":
        return np.column_stack([points, rng.poisson(np.exp(latent - 5.5) * 100), np.full(count, 100)]).astype(float)
    return np.column_stack([points, rng.binomial(2, RATES[link](latent - 1.5)), np.full(count, 2)]).astype(float)


def small_case(link):
    """Sparse counts and a large variance: the hard case for a normal approximation. Five more places have no data."""
    spec = spec_of(link, range_m=150.0, sill=2.0, mean=0.01 if link == "log" else 0.25)
    rng = np.random.default_rng(3)
    rows = simulated(link, spec, 25, 300, rng)
    places = np.vstack([rows[:, :2], rng.uniform(0, 300, (5, 2))])
    fit = spec.fit(rows, spec.model, learns=False)
    among = 2 * plain.correlation(spec.model.covariance, places, places)
    return fit, places, among, fit.regression.prior.coefficients[0]


@pytest.mark.parametrize("link", LINKS)
def test_the_laplace_approximation_is_the_mode_and_the_curvature_there(link):
    fit, _, among, level = small_case(link)
    among = among[:25, :25]

    def negative_log_posterior(latent):
        return -log_likelihood(link, latent, fit.rows) - stats.multivariate_normal(cov=among).logpdf(latent - level)

    mode = optimize.minimize(negative_log_posterior, np.full(25, level)).x
    curvatures = [
        sum(log_likelihood(link, mode + side * step, fit.rows) * by for side, by in ((1, -1), (0, 2), (-1, -1)))
        for step in 1e-3 * np.eye(25)
    ]
    covariance = np.linalg.inv(np.linalg.inv(among) + np.diag(curvatures) * 1e6)
    found = fit.regression.laplace()
    assert found.mean == pytest.approx(mode, abs=2e-3)
    assert found.variance == pytest.approx(covariance.diagonal(), rel=5e-3)
    constant = (
        log_likelihood(link, mode, fit.rows) - LINKS[link].log_likelihood(mode, *fit.rows[:, COUNT_AND_SIZE].T).sum()
    )
    evidence = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2 - negative_log_posterior(mode)
    assert fit.regression.log_evidence()[0] + constant == pytest.approx(evidence, abs=0.01)


def sampled(link, rows, among, level):
    """Draws of the latent field by many Metropolis chains, with proposals that leave the prior as it is."""
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(among)
    draws = []
    state = np.zeros((400, len(among)))
    fit = log_likelihood(link, level + state[:, : len(rows)], rows)
    for step in range(1500):
        proposed = np.sqrt(1 - 0.25**2) * state + 0.25 * rng.normal(size=state.shape) @ root.T
        new_fit = log_likelihood(link, level + proposed[:, : len(rows)], rows)
        is_taken = np.log(rng.random(len(state))) < new_fit - fit
        state = np.where(is_taken[:, None], proposed, state)
        fit = np.where(is_taken, new_fit, fit)
        if step >= 500 and step % 20 == 0:
            draws.append(level + state)
    return np.vstack(draws)


@pytest.mark.long
@pytest.mark.parametrize("link", LINKS)
def test_the_posterior_agrees_with_markov_chain_monte_carlo_both_at_once_and_row_by_row(link):
    fit, places, among, level = small_case(link)
    draws = sampled(link, fit.rows, among, level)
    live = fit.spec.fit(fit.rows[:0], fit.model, learns=False).kriged_map(places, is_live=True)
    for row in fit.rows.tolist():
        live.add(row)
    for kriged_map, most_sigmas in ((fit.kriged_map(places), 0.08), (live, 0.2)):
        mean, variance = kriged_map.latent_moments()
        assert (np.abs(mean - draws.mean(axis=0)) / draws.std(axis=0)).max() < most_sigmas
        assert np.sqrt(variance) == pytest.approx(draws.std(axis=0), rel=0.15)
        assert kriged_map.mean().sum() == pytest.approx(RATES[link](draws).mean(axis=0).sum(), rel=0.06)


@pytest.mark.parametrize("link", ["log", "logit"])
def test_the_range_and_the_sill_are_learned_and_the_tiles_agree_with_one_solve(link):
    truth = spec_of(link, range_m=200.0, sill=1.5)
    rows = simulated(link, truth, 2 * MAX_ROWS, 1000, np.random.default_rng(0))
    spec = spec_of(link, 1000.0)
    fit = spec.fit(rows, spec.model, learns=True)
    assert (fit.model.covariance.range_m, fit.model.sill) == pytest.approx((200, 1.5), rel=0.5)
    checks = fit.cross_validate()
    assert checks.deviance < 0.9 * checks.constant_rate_deviance
    whole = spec_of(link, 1000.0, neighbourhood_m=1e4).fit(rows, fit.model, learns=False)
    assert fit.kriged_map(rows[:, :2]).mean() == pytest.approx(whole.kriged_map(rows[:, :2]).mean(), rel=0.1)


def test_a_covariate_is_found_and_carries_the_map_beyond_the_data():
    rng = np.random.default_rng(0)
    table = np.column_stack([rng.uniform(0, 300, (600, 2)), rng.normal(size=(600, 2))])
    chances = RATES["logit"](1.2 * table[:, 2] - 1)
    rows = np.column_stack([table[:300, :2], rng.binomial(5, chances[:300]), np.full(300, 5)])
    spec = spec_of("logit", covariates=table)
    fit = spec.fit(rows, spec.model, learns=True)
    assert fit.regression.coefficients == pytest.approx([-1, 1.2, 0], abs=0.25)
    assert np.abs(fit.kriged_map(table[300:, :2]).mean() - chances[300:]).mean() < 0.04


def summary(rows):
    area = shapely.box(0, 0, 1000, 1000)
    spec = spec_of("log", 1000.0)
    fit = spec.fit(rows, spec.model, learns=True)
    grid = Grid.over(area, 25)
    kriged_map = fit.kriged_map(grid.points)
    return kriged_map, grid, flags(fit, kriged_map, grid, area, None)


EMPTY = np.array([(x, y, 0, 100) for x in range(100, 1000, 100) for y in range(12, 1000, 25)], float)


def test_empty_track_lowers_the_count_and_flags_nothing():
    kriged_map, _, much = summary(EMPTY)
    _, _, little = summary(EMPTY[:40])
    assert np.isfinite(kriged_map.variance()).all()
    assert much.areas == []
    assert much.events.low_90 == 0 < much.events.expected
    # With 3.6% searched, 83 events would give none one time in twenty.
    assert much.events.high_90 == pytest.approx(83, abs=5)
    assert little.events.expected > 3 * much.events.expected


def test_a_crowd_of_events_at_the_edge_of_the_tracks_does_not_blow_up_beyond_them():
    rows = EMPTY[EMPTY[:, 0] < 600].copy()
    rows[-3:, COUNT] = 5, 40, 200
    kriged_map, grid, found = summary(rows)
    assert kriged_map.mean().max() < 1.6 * 200 / 100
    assert kriged_map.mean()[grid.points[:, 0] < 400].mean() < 1e-3
    assert found.areas[0].outline.contains(shapely.Point(rows[-1, :2]))
    assert found.events.seen == 245 < found.events.low_90 < found.events.expected
