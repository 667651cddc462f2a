"""Decide how many dipoles an anomaly holds."""

import math

import numpy as np

from guidance.targets.conditions import Conditions
from guidance.targets.fit import Solution, fit_dipoles, scan
from guidance.util.arrays import Floats, norms

_LEAST_GAIN = 30.0  # in misfit. Noise alone gives a dipole's six unknowns about 10
_APART_SLANTS = 0.35  # nearer dipoles are one object
_DWARFED_SHARE = 0.15  # of the anomalies at its peak
_SPECK_SHARE = 0.04  # of a moment
_CLOSE_SLANTS = 2.0
_MOST_VARIANCE_FACTOR = 2.0  # on that gain: a neighbour that fits badly must not hide a real object
_LEAST_PEAK_THRESHOLDS = 0.6

# A dipole that no pick has asked for must pass all of these too.
_LEFT_MISFIT_SHARE = 0.6  # of the misfit near it
_LEAST_FIT = 0.9
_MOST_CANCELLING = 3.0  # the dipoles' summed squares, over the square of their sum


def without_first(conditions: Conditions, solution: Solution) -> Solution:
    """The best fit of the other dipoles. If one is close to the first, the two may be halves of one object."""
    first, *others = (dipole.place for dipole in solution.dipoles)
    trials = [fit_dipoles(conditions, solution.window, others)]
    nearest = int(np.argmin([math.dist(first, other) for other in others]))
    if math.dist(first, others[nearest]) < _CLOSE_SLANTS * solution.slant_m(0):
        for place in (first, (first + others[nearest]) / 2):
            trials.append(fit_dipoles(conditions, solution.window, [*others[:nearest], place, *others[nearest + 1 :]]))
    return min(trials, key=lambda trial: trial.cost)


def is_needless(solution: Solution, without: Solution | None) -> bool:
    """Whether the others explain the window as well as they do with the first dipole. None stands for no dipole."""
    window = solution.window
    left_nt = without.residuals_nt if without else window.without_background(window.values)
    misfit_without = without.misfit if without else float(np.sum(window.whitened(window.values) ** 2))
    if misfit_without - solution.misfit < _LEAST_GAIN * min(solution.variance_factor, _MOST_VARIANCE_FACTOR):
        return True
    first, *others = (dipole.place for dipole in solution.dipoles)
    if any(math.dist(first, other) < _APART_SLANTS * solution.slant_m(0) for other in others):
        return True
    if _do_cancel(solution) or _is_dwarfed(solution, 0):
        return True
    is_near = norms(window.points - solution.dipoles[0].place) <= 2 * solution.slant_m(0)
    peak_nt = max(np.abs(solution.anomalies[0]).max(), np.abs(left_nt[is_near]).max() / 2)
    return bool(peak_nt < _LEAST_PEAK_THRESHOLDS * window.threshold_nt)


def separated(conditions: Conditions, solution: Solution, without: Solution) -> Solution:
    """The solution, or a better one that is found by adding its first dipole afresh to the fit `without` it."""
    if not solution.is_suspect:
        return solution
    trials = [
        fit_dipoles(conditions, without.window, [new, *old]) for *old, new in starts_with_another(conditions, without)
    ]
    best = min(trials, key=lambda trial: trial.cost)
    stays = np.argmin([math.dist(dipole.place, solution.dipoles[0].place) for dipole in best.dipoles]) == 0
    if best.cost > solution.cost - _LEAST_GAIN / 3:
        return solution
    return best if stays else _in_order_of(conditions, best, solution)


def with_another(conditions: Conditions, solution: Solution) -> Solution | None:
    """The same window with one more dipole, which comes last, if the data calls for that."""
    window = solution.window
    is_left = np.abs(solution.residuals_nt).max() > window.threshold_nt / 3
    if not (is_left and solution.is_suspect):
        return None
    real: list[Solution] = []
    for places in starts_with_another(conditions, solution):
        trial = fit_dipoles(conditions, window, places)
        if _is_another_object(solution, trial):
            real.append(trial)
            if not trial.is_suspect:
                break
    return min(real, key=lambda trial: trial.cost, default=None)


def starts_with_another(conditions: Conditions, solution: Solution) -> list[list[Floats]]:
    """Places for one more dipole: at what is left unexplained, or half of the nearest one, parted in either way."""
    window = solution.window
    places = [dipole.place for dipole in solution.dipoles]
    worst = window.points[np.abs(solution.whitened_residuals).argmax(), :2]
    nearest = int(np.argmin([math.dist(place[:2], worst) for place in places]))
    half_m = max(solution.slant_m(nearest), window.radius_m / 6) / 2
    starts = [[*places, scan(conditions, window, solution.residuals_nt, worst, 1.5 * half_m)]]
    centre = np.append(places[nearest][:2], window.points[:, 2].min() - 2 * half_m)
    angle_rad = math.atan2(worst[1] - centre[1], worst[0] - centre[0])
    for turn_rad in (0.0, math.pi / 2):
        step = half_m * np.array([math.cos(angle_rad + turn_rad), math.sin(angle_rad + turn_rad), 0.0])
        starts.append([*places[:nearest], centre - step, *places[nearest + 1 :], centre + step])
    return starts


def _in_order_of(conditions: Conditions, solution: Solution, earlier: Solution) -> Solution:
    """The same dipoles, each in the place in the list of the earlier one that it is nearest to."""
    places = [dipole.place for dipole in solution.dipoles]
    ordered = []
    for dipole in earlier.dipoles:
        ordered.append(places.pop(int(np.argmin([math.dist(place, dipole.place) for place in places]))))
    return fit_dipoles(conditions, solution.window, ordered)


def _is_another_object(before: Solution, after: Solution) -> bool:
    """Whether a solution's last dipole is an object, and not a patch on an anomaly that is no dipole's."""
    window = after.window
    last = len(after.dipoles) - 1
    place = after.dipoles[last].place
    slant_m = after.slant_m(last)
    is_near = norms(window.points - place) <= 3 * slant_m
    was, now = (np.sum(one.whitened_residuals[is_near] ** 2) for one in (before, after))
    apart_m = min(math.dist(place[:2], dipole.place[:2]) for dipole in after.dipoles[:last])
    peaks_nt = [np.abs(window.without_background(after.anomalies[index])).max() for index in (0, last)]
    return bool(
        before.misfit - after.misfit > _LEAST_GAIN * after.variance_factor
        and (now < _LEFT_MISFIT_SHARE * was or not after.is_suspect)
        and math.dist(place[:2], window.centre) < window.radius_m
        and min(peaks_nt) > window.threshold_nt
        and min(after.quality(0), after.quality(last)) >= _LEAST_FIT
        and apart_m > _APART_SLANTS * slant_m
        and not (_do_cancel(after) or _is_dwarfed(after, last))
    )


def _is_dwarfed(solution: Solution, index: int) -> bool:
    """Whether a dipole is no more than the errors of its neighbours' anomalies, or a speck beside one of them."""
    place, moment_am2 = solution.dipoles[index]
    for other, (other_place, other_am2) in enumerate(solution.dipoles):
        is_close = math.dist(place[:2], other_place[:2]) < solution.slant_m(other)
        if is_close and np.linalg.norm(moment_am2) < _SPECK_SHARE * np.linalg.norm(other_am2):
            return True
    row = np.abs(solution.anomalies[index]).argmax()
    sizes_nt = [abs(anomaly[row]) for anomaly in solution.anomalies]
    return bool(sizes_nt[index] < _DWARFED_SHARE * sum(sizes_nt))


def _do_cancel(solution: Solution) -> bool:
    """Whether the dipoles' anomalies mostly undo each other."""
    anomalies = solution.window.without_background(np.array(solution.anomalies).T)
    return bool(np.sum(anomalies**2) > _MOST_CANCELLING * np.sum(anomalies.sum(axis=1) ** 2))
