"""Fit one or more dipoles to a window of readings, by weighted least squares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import leastsq

from guidance.targets.conditions import Conditions
from guidance.targets.dipole import Dipole
from guidance.targets.window import Window
from guidance.util.arrays import Floats, norms

_UNKNOWNS = 6  # of a dipole: x, y, the logarithm of its distance below the lowest reading, and its moment
_PRIORS = 8  # three on the place, one on the limits of the depth, three on the direction, and one on the size
_DIRECTION_SIGMA = 0.5  # of the unit moment, across the main field: most of a moment is induced
_SIZE_SIGMA = 3.0  # of the moment, in those of the least dipole that would give its peak: some hide most of theirs
_LOG_DEPTH_SIGMA = 1.0
DEEPEST_RADII = 0.7  # of the window: a deeper source cannot be told from the background
_BEYOND_LIMIT_SIGMA_M = 0.05
_LOG_BELOW_LIMITS = math.log(0.05), math.log(500)
_MOST_EVALUATIONS = 60
_TOLERANCE = 5e-4
_MOST_PEAK_RATIO = 3.0  # of a dipole's anomaly to the one that is measured
_SUSPECT_VARIANCE_FACTOR = 1.3
_GEOLOGY_THRESHOLDS = 0.5
_GEOLOGY_WINDOWS = 0.125  # of a pick's background
_LEAST_SIGMA_RATIO = 1.5
_MOST_CORRELATION = 0.9  # of one residual with the next

# The trial sources of a scan, in widths of the anomaly.
_SCAN_OFFSETS = np.linspace(-1.5, 1.5, 7)
_SCAN_DEPTHS = np.array([0.5, 0.9, 1.5, 2.4])
_SCAN_LATTICE = np.stack(np.meshgrid(_SCAN_OFFSETS, _SCAN_OFFSETS, -_SCAN_DEPTHS), axis=-1).reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Solution:
    """The dipoles that fit a window best, near those that the search began with."""

    window: Window
    dipoles: list[Dipole]
    anomalies: list[Floats]  # of each dipole, at the window's rows
    shifts: Floats  # of each pass, in x and in y, over their sigma
    misfit: float  # the sum of the squares of the whitened residuals, and of the passes' shifts over their sigma
    cost: float  # that, and the priors on the dipoles
    jacobian: Floats  # of the terms of `misfit`

    @cached_property
    def residuals_nt(self) -> Floats:
        """What neither the dipoles nor the background explain."""
        return self.window.without_background(self.window.values - sum(self.anomalies))

    @cached_property
    def whitened_residuals(self) -> Floats:
        """The same, in terms of errors that are independent and of size 1."""
        return self.window.whitened(self.window.values - sum(self.anomalies))

    @cached_property
    def variance_factor(self) -> float:
        """By how much the residuals show that the sigmas overstate the information in the window."""
        whitened = self.whitened_residuals
        freedom = max(len(whitened) - self.window.background.shape[1] - _UNKNOWNS * len(self.dipoles), 1)
        correlation = float(whitened[1:] @ whitened[:-1]) / max(float(whitened @ whitened), 1e-300)
        correlation = min(max(correlation, 0.0), _MOST_CORRELATION)
        return max(float(self.misfit / freedom * (1 + correlation) / (1 - correlation)), 1.0)

    @property
    def is_suspect(self) -> bool:
        """Whether more than noise is left, so that a dipole may be missing or misplaced."""
        return self.variance_factor > _SUSPECT_VARIANCE_FACTOR

    def nearest_row(self, index: int) -> int:
        """The row of the window that is nearest to one dipole, by slant distance."""
        return int(np.linalg.norm(self.window.points - self.dipoles[index].place, axis=1).argmin())

    def slant_m(self, index: int) -> float:
        """From one dipole to the nearest reading."""
        return math.dist(self.window.points[self.nearest_row(index)], self.dipoles[index].place)

    def quality(self, index: int) -> float:
        """The share of the squared anomaly, within two slant distances of a dipole, that it explains: 0 to 1.

        It is 0 for a dipole that only mimics the background or cancels another, or that has left the window.
        """
        window, place = self.window, self.dipoles[index].place
        data_nt = np.abs(window.without_background(window.values)).max()
        is_swollen = np.abs(self.anomalies[index]).max() > _MOST_PEAK_RATIO * data_nt
        if is_swollen or math.dist(place[:2], window.centre) > window.radius_m:
            return 0.0
        is_near = norms(window.points - place) <= 2 * self.slant_m(index)
        residuals_nt = self.residuals_nt[is_near]
        measured_nt = self.window.without_background(self.anomalies[index])[is_near] + residuals_nt
        return max(1 - float(residuals_nt @ residuals_nt) / max(float(measured_nt @ measured_nt), 1e-300), 0.0)

    def covariance_m2(self, index: int) -> Floats:
        """Of one dipole's place, from the data alone. What the data leaves open is as uncertain as its distance."""
        information = self.jacobian.T @ self.jacobian / self.variance_factor
        top_m = self.window.points[:, 2].min()
        for number, (place, moment_am2) in enumerate(self.dipoles):
            sigmas = np.repeat([self.slant_m(number), 10 * np.linalg.norm(moment_am2) + 1e-9], 3)
            sigmas[2] /= top_m - place[2]
            first = _UNKNOWNS * number
            information[first : first + _UNKNOWNS, first : first + _UNKNOWNS] += np.diag(sigmas**-2)
        sizes = np.sqrt(information.diagonal())
        covariance = np.linalg.pinv(information / np.outer(sizes, sizes), hermitian=True) / np.outer(sizes, sizes)
        own = slice(_UNKNOWNS * index, _UNKNOWNS * index + 3)
        to_metres = np.array([1, 1, self.dipoles[index].place[2] - top_m])
        return np.asarray(covariance[own, own] * np.outer(to_metres, to_metres))


def scan(conditions: Conditions, window: Window, values: Floats, near: Floats, width_m: float) -> Floats:
    """The place on a coarse lattice, round a point `near`, at which one dipole explains some values best."""
    is_near = norms(window.points[:, :2] - near) <= max(3.5 * width_m, window.radius_m / 2)
    basis, sizes, _ = np.linalg.svd(window.terms[is_near, : window.passes[-1] + 3], full_matrices=False)
    background = basis[:, sizes > 1e-6 * sizes.max(initial=0.0)]
    values = values[is_near] - background @ (background.T @ values[is_near])
    sources = np.array([*near, window.points[:, 2].min()]) + width_m * _SCAN_LATTICE
    best: Floats = sources[conditions.sensor.explained(window.points[is_near], values, background, sources).argmax()]
    return best


def fit_dipoles(conditions: Conditions, window: Window, places: Sequence[Floats]) -> Solution:
    """Fit dipoles that start at these places. Each pass may also shift, by about the error of its position."""
    problem = _LeastSquares(conditions, window, places)
    unknowns, *_ = leastsq(
        problem.residuals,
        problem.start,
        Dfun=problem.jacobian,
        ftol=_TOLERANCE,
        xtol=_TOLERANCE / 10,
        maxfev=_MOST_EVALUATIONS,
        factor=1.0,
        full_output=True,
    )
    return problem.solution(unknowns if np.isfinite(unknowns).all() else problem.start)


def with_geology(conditions: Conditions, solution: Solution) -> Solution:
    """Fit again, allowing that the background undulates as much as the residuals do, up to what would be a pick.

    Otherwise a rise of the geology would bend a dipole, or get one of its own.
    """
    if not solution.is_suspect:
        return solution
    window = solution.window
    before_fit_nt = 2 * math.sqrt(np.mean(solution.residuals_nt**2))  # the fit has taken up about half
    sigma_nt = min(before_fit_nt, _GEOLOGY_THRESHOLDS * window.threshold_nt)
    window = window.with_geology(sigma_nt, _GEOLOGY_WINDOWS * conditions.window_m)
    return fit_dipoles(conditions, window, [dipole.place for dipole in solution.dipoles])


def with_true_sigmas(conditions: Conditions, solution: Solution) -> Solution:
    """Fit again with sigmas as large as the residuals. Sigmas that are too small would overrule the priors."""
    window = solution.window
    ratio = math.sqrt(np.mean(solution.whitened_residuals**2))
    if ratio < _LEAST_SIGMA_RATIO:
        return solution
    places = [dipole.place for dipole in solution.dipoles]
    return fit_dipoles(conditions, replace(window, sigmas=ratio * window.sigmas), places)


class _LeastSquares:
    """The unknowns are six for each dipole, then each pass's shift in x and in y, over its sigma.

    The residuals are one for each row, one for each shift, and then the priors. The background is projected out.
    """

    def __init__(self, conditions: Conditions, window: Window, places: Sequence[Floats]) -> None:
        self._sensor = conditions.sensor
        self._shift_m = conditions.position_error_m
        self._window = window
        self._count = len(places)
        self._shifts = 2 * (int(window.passes[-1]) + 1)
        self._origin = np.array([*window.centre, window.points[:, 2].min()])
        self._across = np.eye(3) - np.outer(self._sensor.main_field, self._sensor.main_field)
        self._least_below_m = 0.0 if np.isnan(window.heights_m).all() else float(np.nanmin(window.heights_m))
        self._most_below_m = max(DEEPEST_RADII * window.radius_m, 2 * self._least_below_m)
        offsets = np.array(places) - self._origin
        offsets[:, 2] = -np.clip(-offsets[:, 2], max(self._least_below_m, 0.05), self._most_below_m)
        self._anchors = np.column_stack([offsets[:, :2], np.log(-offsets[:, 2])])
        self._anchor_sigmas = np.array([window.radius_m / 3, window.radius_m / 3, _LOG_DEPTH_SIGMA])
        moments_am2 = self._best_moments(offsets + self._origin)
        starts = zip(offsets + self._origin, moments_am2, strict=True)
        self._size_sigmas_am2 = [_SIZE_SIGMA * self._least_moment_am2(*start) for start in starts]
        self.start = np.append(np.column_stack([self._anchors, moments_am2]), np.zeros(self._shifts))

    def residuals(self, unknowns: Floats) -> Floats:
        """The terms whose squares are summed."""
        whitened = self._window.whitened(sum(self._anomalies(unknowns)) - self._window.values)
        priors = [self._priors(number, row) for number, row in enumerate(self._rows(unknowns))]
        return np.concatenate([whitened, unknowns[-self._shifts :], *priors])

    def jacobian(self, unknowns: Floats) -> Floats:
        """Their derivatives."""
        window = self._window
        count = len(window.values)
        points = self._shifted(unknowns)
        jacobian = np.zeros((count + self._shifts + _PRIORS * self._count, len(unknowns)))
        by_shift = np.zeros((count, 2))
        for number, (place, moment_am2) in enumerate(self._dipoles(unknowns)):
            first = _UNKNOWNS * number
            below_m = self._origin[2] - place[2]
            gradients = self._sensor.source_gradients(points, place, moment_am2)
            by_shift -= gradients[:, :2] * self._shift_m
            jacobian[:count, first : first + 3] = gradients * (1, 1, -below_m)
            jacobian[:count, first + 3 : first + _UNKNOWNS] = self._sensor.responses(points, place)
            row = count + self._shifts + _PRIORS * number
            jacobian[row : row + _PRIORS, first : first + _UNKNOWNS] = self._prior_jacobian(number, below_m, moment_am2)
        columns = _UNKNOWNS * self._count + 2 * window.passes[:, None] + (0, 1)
        jacobian[np.arange(count)[:, None], columns] = by_shift
        jacobian[:count] = window.whitened(jacobian[:count])
        jacobian[count : count + self._shifts, -self._shifts :] = np.eye(self._shifts)
        return jacobian

    def solution(self, unknowns: Floats) -> Solution:
        """What the unknowns stand for."""
        squares = self.residuals(unknowns) ** 2
        of_data = slice(len(self._window.values) + self._shifts)
        return Solution(
            self._window,
            self._dipoles(unknowns),
            self._anomalies(unknowns),
            unknowns[-self._shifts :],
            float(squares[of_data].sum()),
            float(squares.sum()),
            self.jacobian(unknowns)[of_data],
        )

    def _best_moments(self, places: Floats) -> Floats:
        """With the places held, the moments are a linear fit. It is damped, since one pass leaves some of it open."""
        window = self._window
        design = window.whitened(np.hstack([self._sensor.responses(window.points, place) for place in places]))
        normal = design.T @ design
        damping = np.repeat(1e-4 * normal.diagonal().reshape(-1, 3).sum(axis=1), 3) + 1e-30
        return np.linalg.solve(normal + np.diag(damping), design.T @ window.whitened(window.values)).reshape(-1, 3)

    def _least_moment_am2(self, place: Floats, moment_am2: Floats) -> float:
        """Of any dipole at a place that has as high a peak as this one, or as the threshold."""
        responses = self._sensor.responses(self._window.points, place)
        peak_nt = max(np.abs(responses @ moment_am2).max(), self._window.threshold_nt)
        return float(peak_nt / np.linalg.norm(responses, axis=1).max())

    def _rows(self, unknowns: Floats) -> Floats:
        return unknowns[: _UNKNOWNS * self._count].reshape(-1, _UNKNOWNS)

    def _dipoles(self, unknowns: Floats) -> list[Dipole]:
        least, most = _LOG_BELOW_LIMITS
        return [
            Dipole(self._origin + np.array([row[0], row[1], -math.exp(min(max(row[2], least), most))]), row[3:].copy())
            for row in self._rows(unknowns)
        ]

    def _shifted(self, unknowns: Floats) -> Floats:
        return self._window.shifted_points(self._shift_m * unknowns[-self._shifts :].reshape(-1, 2))

    def _anomalies(self, unknowns: Floats) -> list[Floats]:
        points = self._shifted(unknowns)
        return [self._sensor.anomaly(points, *dipole) for dipole in self._dipoles(unknowns)]

    def _priors(self, number: int, row: Floats) -> Floats:
        below_m = math.exp(min(row[2], _LOG_BELOW_LIMITS[1]))
        beyond_m = below_m - min(max(below_m, self._least_below_m), self._most_below_m)
        size_am2 = math.sqrt(row[3:] @ row[3:]) + 1e-30
        return np.concatenate(
            [
                (row[:3] - self._anchors[number]) / self._anchor_sigmas,
                [beyond_m / _BEYOND_LIMIT_SIGMA_M],
                self._across @ row[3:] / size_am2 / _DIRECTION_SIGMA,
                [size_am2 / self._size_sigmas_am2[number]],
            ]
        )

    def _prior_jacobian(self, number: int, below_m: float, moment_am2: Floats) -> Floats:
        size = math.sqrt(moment_am2 @ moment_am2) + 1e-30
        direction = moment_am2 / size
        jacobian = np.zeros((_PRIORS, _UNKNOWNS))
        jacobian[:3, :3] = np.diag(1 / self._anchor_sigmas)
        jacobian[3, 2] = (
            0.0 if self._least_below_m <= below_m <= self._most_below_m else below_m / _BEYOND_LIMIT_SIGMA_M
        )
        jacobian[4:7, 3:] = self._across @ (np.eye(3) - np.outer(direction, direction)) / size / _DIRECTION_SIGMA
        jacobian[7, 3:] = direction / self._size_sigmas_am2[number]
        return jacobian
