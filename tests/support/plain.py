"""Slow, obvious twins of the fast paths. They use none of the product's code."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv


def correlation(covariance, a, b):
    """The correlation matrix between two sets of points, straight from each family's formula."""
    along = np.array([np.cos(covariance.major_angle_rad), np.sin(covariance.major_angle_rad)])
    axes = np.column_stack([along, np.array([-along[1], along[0]]) / covariance.minor_ratio])
    h = cdist(a[:, :2] @ axes, b[:, :2] @ axes) / covariance.range_m
    if covariance.family == "spherical":
        return np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0)
    if covariance.family == "exponential":
        return np.exp(-3 * h)
    if covariance.family == "gaussian":
        return np.exp(-3 * h**2)
    nu = covariance.smoothness
    z = np.maximum(np.sqrt(8 * nu) * h, 1e-20)
    return np.where(h > 0, 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z), 1)


def krige(model, supports, cells, noise_variances=None):
    """Mean, variance and log-determinant by one dense solve; ordinary kriging by its Lagrange system.

    Supports are rows of x, y, value. The values may be left out where only the variance matters.
    """
    n = len(supports)
    noise = model.noise if noise_variances is None else noise_variances / model.sill
    among = correlation(model.covariance, supports, supports) + noise * np.eye(n)
    across = correlation(model.covariance, supports, cells)
    log_det = np.linalg.slogdet(among).logabsdet
    _, _, *value_columns = supports.T
    (values,) = value_columns or [np.zeros(n)]
    if model.mean == "unknown":
        among = np.block([[among, np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
        across = np.vstack([across, np.ones(len(cells))])
    weights = np.linalg.solve(among, across)
    background = values.mean() if model.mean in (None, "unknown") else model.mean
    mean = background + (values - background) @ weights[:n]
    return mean, model.sill * (1 - (weights * across).sum(axis=0)), log_det


def supports(rows, support_m, is_maximum):
    """The supports of rows that begin with x, y, value, whether it follows a gap, and a count of readings."""
    groups = []
    for row in rows:
        _, _, _, follows_gap, *_ = row
        if not groups or follows_gap or np.hypot(*(row - groups[-1][0])[:2]) >= support_m:
            groups.append([])
        groups[-1].append(row)
    found = []
    for group in groups:
        xs, ys, values, _, counts, *_ = np.transpose(group)
        value = np.abs(values).max() if is_maximum else np.average(values, weights=counts)
        found.append((np.average(xs, weights=counts), np.average(ys, weights=counts), value, counts.sum()))
    return found


class Reading(NamedTuple):
    at_s: float
    value_nt: float
    follows_gap: bool


def despiked(readings, least_nt):
    """The readings that are left once dropouts, and spikes of up to three readings, are removed."""
    passed = []
    held = []  # a leap that may yet turn out to be a spike
    flank_nt = 0.0  # the largest recent step
    usual_nt = 0.0  # the usual step
    steps = 0
    zeros = 0

    def let_through():
        nonlocal flank_nt
        while held:
            flank_nt = max(abs(held[0].value_nt - passed[-1].value_nt), 0.8 * flank_nt)
            passed.append(held.pop(0))

    for at_s, value_nt, follows_gap in readings:
        if value_nt == 0 and passed and abs(passed[-1].value_nt) > 10_000:
            zeros += 4 if follows_gap else 1
            continue
        reading = Reading(at_s, value_nt, follows_gap or zeros > 3)
        zeros = 0
        if reading.follows_gap:
            let_through()
        step_nt = 0.0 if reading.follows_gap or not passed else abs(value_nt - passed[-1].value_nt)
        if held and step_nt <= least_nt / 10 + 3 * flank_nt:
            held.clear()
        elif held or step_nt > max(least_nt, 50 * usual_nt, 100 * (flank_nt - 3 * usual_nt)):
            held.append(reading)
            if len(held) > 3:
                let_through()
            continue
        flank_nt = max(step_nt, 0.8 * flank_nt)
        steps = min(steps + 1, 32)
        usual_nt += (min(step_nt, 2 * usual_nt + 0.05) - usual_nt) / steps
        passed.append(reading)
    return [list(reading) for reading in passed + held]


def krige_varying(parts, local_variance, supports, cells):
    """Mean and variance by simple kriging about the data's mean. `local_variance` is a function of points."""

    class Shape(NamedTuple):
        range_m: float
        smoothness: float
        family: str = "matern"
        minor_ratio: float = parts.minor_ratio
        major_angle_rad: float = parts.strike_rad

    def covariance(a, b):
        stretch = parts.minor_ratio**-0.5
        local = correlation(Shape(parts.local_range_m * stretch, 1.5), a, b)
        regional = correlation(Shape(parts.regional_range_m * stretch, 2.5), a, b)
        return np.sqrt(np.outer(local_variance(a), local_variance(b))) * local + parts.regional_sill * regional

    across = covariance(supports, cells)
    weights = np.linalg.solve(covariance(supports, supports) + np.diag(parts.noise * local_variance(supports)), across)
    values = supports[:, 2]
    variance = local_variance(cells) + parts.regional_sill - (weights * across).sum(axis=0)
    return values.mean() + (values - values.mean()) @ weights, variance


def residuals(points, values, half_m):
    """Of one unbroken line: each value less the median of a window that has as many steps on each side."""
    along_m = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
    found = []
    for index, here_m in enumerate(along_m):
        behind = min(np.sum((along_m < here_m) & (along_m > here_m - half_m)) + 1, index)
        ahead = min(np.sum((along_m > here_m) & (along_m < here_m + half_m)) + 1, len(values) - 1 - index)
        half = min(behind, ahead)
        found.append(values[index] - np.median(values[index - half : index + half + 1]))
    return np.array(found)
