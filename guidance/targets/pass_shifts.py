"""Find again how a fit shifted the passes by its dipoles. A dig list keeps the dipoles, and not the shifts."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from guidance.targets.conditions import Conditions
from guidance.targets.dipole import Dipole
from guidance.targets.window import Window
from guidance.util.arrays import Floats


def pass_shifts_m(conditions: Conditions, window: Window, dipoles: Sequence[Dipole]) -> Floats:
    """The shift in x and y of each pass that best fits these dipoles, at the cost that `fit_dipoles` puts on it."""

    def residuals(unknowns: Floats) -> Floats:
        points = window.shifted_points(conditions.position_error_m * unknowns.reshape(-1, 2))
        anomaly_nt = sum(conditions.sensor.anomaly(points, *dipole) for dipole in dipoles)
        return np.append(window.whitened(anomaly_nt - window.values), unknowns)

    unknowns: Floats = least_squares(residuals, np.zeros(2 * (window.passes[-1] + 1))).x
    return conditions.position_error_m * unknowns.reshape(-1, 2)
