"""What a sensor reads of a point dipole. Places are rows of x, y and up, in metres."""

import math
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats
from guidance.util.jit import kernel

_MU0_OVER_4PI = 100.0  # in nT m^3 / (A m^2)
_DIFFERENCE_M = 1e-4  # the step of a numerical derivative


class Dipole(NamedTuple):
    """A point source."""

    place: Floats
    moment_am2: Floats


class Sensor(NamedTuple):
    """A magnetometer, or a vertical gradiometer. The place of a gradiometer is that of its lower sensor."""

    main_field: Floats  # a unit vector
    axis: Floats  # along which it measures: the main field's for a total field, and down for a fluxgate
    separation_m: float = 0.0  # up to the second sensor, whose reading is subtracted; 0 if there is none
    scale: float = 1.0  # of that difference: one over the separation, if readings are in nT/m

    def responses(self, points: Floats, source: Floats) -> Floats:
        """The readings at some points, for a moment of 1 A m^2 along x, along y and up, as three columns."""
        return _responses(_dense(points), _dense(source), self._packed())

    def anomaly(self, points: Floats, source: Floats, moment_am2: Floats) -> Floats:
        """The readings of one dipole."""
        return self.responses(points, source) @ moment_am2

    def source_gradients(self, points: Floats, source: Floats, moment_am2: Floats) -> Floats:
        """How the readings change as the dipole moves by a metre along x, along y and up."""
        return _source_gradients(_dense(points), _dense(source), _dense(moment_am2), self._packed())

    def explained(self, points: Floats, values: Floats, background: Floats, sources: Floats) -> Floats:
        """For each trial source, the sum of the squares of `values` that its best moment explains.

        The columns of `background` are orthonormal, are fitted too, and have been taken out of `values`.
        """
        return _explained(_dense(points), _dense(values), _dense(background.T), _dense(sources), self._packed())

    def _packed(self) -> Floats:
        return np.array([*self.axis, self.separation_m, self.scale])


def _dense(array: Floats) -> Floats:
    """One layout, so that each kernel is compiled once."""
    return np.ascontiguousarray(array, float)


@kernel
def _unit_fields(x_m: float, y_m: float, up_m: float, sensor: Floats) -> tuple[float, float, float]:
    """With r the offset from the source and f the sensor's axis: mu0 / (4 pi) (3 (f.r) r / r^2 - f) / r^3."""
    squared_m2 = x_m * x_m + y_m * y_m + up_m * up_m + 1e-12
    size = _MU0_OVER_4PI / (squared_m2 * math.sqrt(squared_m2))
    radial = 3 * (sensor[0] * x_m + sensor[1] * y_m + sensor[2] * up_m) / squared_m2
    return size * (radial * x_m - sensor[0]), size * (radial * y_m - sensor[1]), size * (radial * up_m - sensor[2])


@kernel
def _responses(points: Floats, source: Floats, sensor: Floats) -> Floats:
    """`sensor` is the axis, the separation and the scale."""
    separation_m, scale = sensor[3], sensor[4]
    responses = np.empty((len(points), 3))
    for row in range(len(points)):
        x_m, y_m, up_m = points[row, 0] - source[0], points[row, 1] - source[1], points[row, 2] - source[2]
        of_x, of_y, of_up = _unit_fields(x_m, y_m, up_m, sensor)
        if separation_m:
            upper_x, upper_y, upper_up = _unit_fields(x_m, y_m, up_m + separation_m, sensor)
            of_x, of_y, of_up = scale * (of_x - upper_x), scale * (of_y - upper_y), scale * (of_up - upper_up)
        responses[row, 0], responses[row, 1], responses[row, 2] = of_x, of_y, of_up
    return responses


@kernel
def _source_gradients(points: Floats, source: Floats, moment_am2: Floats, sensor: Floats) -> Floats:
    here = _responses(points, source, sensor)
    gradients = np.zeros((len(points), 3))
    for axis in range(3):
        moved = source.copy()
        moved[axis] += _DIFFERENCE_M
        there = _responses(points, moved, sensor)
        for row in range(len(points)):
            for part in range(3):
                gradients[row, axis] += (there[row, part] - here[row, part]) * moment_am2[part] / _DIFFERENCE_M
    return gradients


@kernel
def _explained(points: Floats, values: Floats, background: Floats, sources: Floats, sensor: Floats) -> Floats:
    """`background` has a row for each of its terms. The moment's normal equations are solved by elimination."""
    explained = np.zeros(len(sources))
    for trial in range(len(sources)):
        columns = _responses(points, sources[trial], sensor).T.copy()
        overlaps = np.empty((3, len(background)))
        products = np.empty((3, 4))
        for one in range(3):
            for term in range(len(background)):
                overlaps[one, term] = _dot(columns[one], background[term])
            products[one, 3] = _dot(columns[one], values)
            for other in range(one + 1):
                product = _dot(columns[one], columns[other]) - _dot(overlaps[one], overlaps[other])
                products[one, other] = products[other, one] = product
        ridge = 1e-4 * (products[0, 0] + products[1, 1] + products[2, 2]) + 1e-300
        for one in range(3):
            pivot = products[one, one] + ridge
            explained[trial] += products[one, 3] ** 2 / pivot
            for other in range(one + 1, 3):
                products[other] -= products[other, one] / pivot * products[one]
    return explained


@kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total
