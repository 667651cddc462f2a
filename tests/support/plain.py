"""Slow, obvious twins of the fast paths. They use none of the product's code."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv


def correlation(covariance, a, b):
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


def krige(model, supports, cells):
    """Mean, variance and log-determinant by one dense solve; ordinary kriging by its Lagrange system."""
    n = len(supports)
    noise = supports[:, 3] / model.sill if supports.shape[1] > 3 else model.noise
    among = correlation(model.covariance, supports, supports) + noise * np.eye(n)
    across = correlation(model.covariance, supports, cells)
    log_det = np.linalg.slogdet(among)[1]
    values = supports[:, 2] if supports.shape[1] > 2 else np.zeros(n)
    if model.mean == "unknown":
        among = np.block([[among, np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
        across = np.vstack([across, np.ones(len(cells))])
    weights = np.linalg.solve(among, across)
    background = values.mean() if model.mean in (None, "unknown") else model.mean
    mean = background + (values - background) @ weights[:n]
    return mean, model.sill * (1 - (weights * across).sum(axis=0)), log_det


def supports(rows, support_m, is_maximum):
    """Rows of x, y, value, whether it follows a gap, and how many readings it stands for."""
    groups = []
    for row in rows:
        if not groups or row[3] or np.hypot(*(row - groups[-1][0])[:2]) >= support_m:
            groups.append([])
        groups[-1].append(row)
    found = []
    for group in map(np.array, groups):
        x, y, mean = np.average(group[:, :3], 0, group[:, 4])
        found.append((x, y, np.abs(group[:, 2]).max() if is_maximum else mean, group[:, 4].sum()))
    return found


def despiked(readings, least_nt):
    passed, held, flank_nt, usual_nt, steps, zeros = [], [], 0.0, 0.0, 0, 0

    def let_through():
        nonlocal flank_nt
        while held:
            flank_nt = max(abs(held[0][1] - passed[-1][1]), 0.8 * flank_nt)
            passed.append(held.pop(0))

    for at_s, value_nt, follows_gap in readings:
        if value_nt == 0 and passed and abs(passed[-1][1]) > 10_000:
            zeros += 4 if follows_gap else 1
            continue
        reading, zeros = [at_s, value_nt, follows_gap or zeros > 3], 0
        if reading[2]:
            let_through()
        step_nt = 0.0 if reading[2] or not passed else abs(value_nt - passed[-1][1])
        if held and step_nt <= least_nt / 10 + 3 * flank_nt:
            held.clear()
        elif held or step_nt > max(least_nt, 50 * usual_nt, 100 * (flank_nt - 3 * usual_nt)):
            held.append(reading)
            if len(held) > 3:
                let_through()
            continue
        flank_nt, steps = max(step_nt, 0.8 * flank_nt), min(steps + 1, 32)
        usual_nt += (min(step_nt, 2 * usual_nt + 0.05) - usual_nt) / steps
        passed.append(reading)
    return passed + held
