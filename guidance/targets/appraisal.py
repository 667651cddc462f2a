"""Say what a fitted dipole shows of its object, and what the readings leave open."""

import math

import numpy as np

from guidance.sensing.picks import Pick
from guidance.targets.conditions import Conditions
from guidance.targets.fit import DEEPEST_RADII, Solution, fit_dipoles
from guidance.targets.target import GOOD_FIT, LEAST_FIT, Status, Target
from guidance.util.arrays import Floats

_SIGMAS_90 = 1.645
_SIGNAL_SIGMAS = 3.0  # a row with more of a dipole's anomaly than this helps to fix it,
_SIGNAL_SHARE = 0.02  # if that is also this share of its peak
_ONE_PASS_SLANTS = 0.2  # rows that stray less from a straight line, as an RMS, are one pass
_WIDE_SLANTS = 0.6  # rows that stray more leave no doubt of the side
_RIVAL_SIDES = (-0.93, -0.6, 0.0, 0.6, 0.93)  # across the track, in slant distances
_RIVAL_MISFIT = 10.0  # another place that fits worse by less than this is not ruled out
_MODEL_SLANTS = 0.015  # of error in a depth, which the background's own shape leaves
_MOST_SLANT_BELOWS = 2.0  # from further to the side, the readings miss the anomaly's peak and only guess at its size
_FIXED_WITHIN_M = 0.5
_FIXED_WITHIN_SLANTS = 0.25
_FIXED_WITHIN_POSITION_ERRORS = 2.5
_MOST_BY_RECEIVER_M = 1.0


def best_side(conditions: Conditions, solution: Solution, index: int) -> tuple[Solution, float]:
    """Try a dipole on the other side of its nearest pass, and under it, unless passes round it leave no doubt.

    Returns the best solution, and the distance to the furthest place that fits about as well.
    """
    is_surrounded = _spread_m(solution, index) > _WIDE_SLANTS * solution.slant_m(index)
    if is_surrounded and not solution.is_suspect:
        return solution, 0.0
    places = [dipole.place for dipole in solution.dipoles]
    place = places[index]
    nearest = solution.window.points[solution.nearest_row(index)]
    slant_m = solution.slant_m(index)
    angle_rad = _track_rad(solution, index)
    across = np.array([-math.sin(angle_rad), math.cos(angle_rad), 0.0])
    offset_m = float((place - nearest) @ across)
    rivals = [solution]
    for share in _RIVAL_SIDES:
        if abs(share * slant_m - offset_m) > 0.15 * slant_m:
            moved = place + (share * slant_m - offset_m) * across
            moved[2] = nearest[2] - slant_m * math.sqrt(1 - share**2)
            rivals.append(fit_dipoles(conditions, solution.window, [*places[:index], moved, *places[index + 1 :]]))
    best = min(rivals, key=lambda rival: rival.cost)
    likely = [rival for rival in rivals if rival.misfit <= best.misfit + _RIVAL_MISFIT * best.variance_factor]
    return best, max(math.dist(rival.dipoles[index].place[:2], best.dipoles[index].place[:2]) for rival in likely)


def appraise(conditions: Conditions, solution: Solution, index: int, rival_m: float, pick: Pick) -> Target:
    """One dipole of a solution as a target, not yet numbered. If it fits too badly, the pick's place stands."""
    window = solution.window
    (x_m, y_m, up_m), moment_am2 = solution.dipoles[index]
    nearest = solution.nearest_row(index)
    slant_m = solution.slant_m(index)
    below_m = float(window.points[nearest, 2] - up_m)
    quality = solution.quality(index)
    position_error_m, depth_error_m = _errors_m(solution.covariance_m2(index))
    position_error_m = max(position_error_m, rival_m)
    depth_error_m = math.hypot(depth_error_m, _MODEL_SLANTS * slant_m)
    is_one_pass = _spread_m(solution, index) < _ONE_PASS_SLANTS * slant_m
    off_track_m = math.dist((x_m, y_m), window.points[nearest, :2])
    if is_one_pass:  # any place at that slant distance from the track fits as well
        position_error_m = slant_m + off_track_m / 2 + _SIGMAS_90 * conditions.position_error_m
        depth_error_m = slant_m / 2
    peak_nt = float(np.abs(solution.anomalies[index]).max())
    if quality < LEAST_FIT:
        x_m, y_m, peak_nt = pick.x_m, pick.y_m, abs(pick.amplitude_nt)
        position_error_m = pick.width_m + _FIXED_WITHIN_M + _SIGMAS_90 * conditions.position_error_m
        depth_error_m = slant_m

    by_receiver_m = min(_FIXED_WITHIN_POSITION_ERRORS * conditions.position_error_m, _MOST_BY_RECEIVER_M)
    within_m = max(_FIXED_WITHIN_M, _FIXED_WITHIN_SLANTS * slant_m, by_receiver_m)
    is_out_of_reach = slant_m > _MOST_SLANT_BELOWS * below_m or below_m > 0.9 * DEEPEST_RADII * window.radius_m
    status = Status.FIXED
    if quality < GOOD_FIT:
        status = Status.POOR_FIT
    elif is_one_pass:
        status = Status.ONE_PASS
    elif max(position_error_m, depth_error_m) > within_m or is_out_of_reach:
        status = Status.POORLY_FIXED
    if is_out_of_reach:  # the fit's own errors then say too little
        position_error_m, depth_error_m = max(position_error_m, slant_m / 2), max(depth_error_m, slant_m / 3)
    moment_x, moment_y, moment_up = moment_am2.tolist()
    return Target(
        number=0,
        x_m=float(x_m),
        y_m=float(y_m),
        up_m=float(up_m),
        below_sensor_m=below_m,
        height_m=float(window.heights_m[nearest]),
        moment_x_am2=moment_x,
        moment_y_am2=moment_y,
        moment_up_am2=moment_up,
        position_error_m=position_error_m,
        depth_error_m=depth_error_m,
        fit=quality,
        peak_nt=peak_nt,
        slant_m=slant_m,
        track_rad=_track_rad(solution, index),
        status=status,
    )


def unfitted(pick: Pick) -> Target:
    """The target for a pick that no dipole could be fitted to. Its width stands for its distance."""
    distance_m = max(pick.width_m, _FIXED_WITHIN_M)
    return Target(
        number=0,
        x_m=pick.x_m,
        y_m=pick.y_m,
        up_m=-distance_m,
        below_sensor_m=distance_m,
        height_m=math.nan,
        moment_x_am2=0.0,
        moment_y_am2=0.0,
        moment_up_am2=-abs(pick.amplitude_nt) * distance_m**3 / 100,
        position_error_m=2 * distance_m,
        depth_error_m=distance_m,
        fit=0.0,
        peak_nt=abs(pick.amplitude_nt),
        slant_m=distance_m,
        track_rad=0.0,
        status=Status.POOR_FIT,
    )


def _errors_m(covariance_m2: Floats) -> tuple[float, float]:
    """The radius, and the distance up or down, that each hold 90% of a normal law."""
    minor_m, major_m = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance_m2[:2, :2]), 1e-12))
    radius_m = major_m * (_SIGMAS_90 + 0.501 * (minor_m / major_m) ** 2.5)  # a circle needs 2.146 sigmas
    return float(radius_m), _SIGMAS_90 * math.sqrt(max(covariance_m2[2, 2], 0.0))


def _spread_m(solution: Solution, index: int) -> float:
    """How far the rows that feel a dipole stray from one straight line, as an RMS."""
    sizes_nt = np.abs(solution.anomalies[index])
    is_felt = sizes_nt >= max(_SIGNAL_SIGMAS * solution.window.noise_nt, _SIGNAL_SHARE * sizes_nt.max())
    points = solution.window.points[is_felt, :2]
    if len(points) < 3:
        return 0.0
    return math.sqrt(max(np.linalg.eigvalsh(np.cov(points.T))[0], 0.0))


def _track_rad(solution: Solution, index: int) -> float:
    """The direction of the pass that comes nearest to a dipole."""
    window = solution.window
    nearest = solution.nearest_row(index)
    rows = np.flatnonzero(window.passes == window.passes[nearest])
    x_m, y_m, _ = window.points[min(nearest + 4, rows[-1])] - window.points[max(nearest - 4, rows[0])]
    return math.atan2(y_m, x_m)
