"""Incremental kriging in the plane."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from guidance.api.checks import finite_array, number
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.kriging.unabridged import MAX_TILE_SUPPORTS, TileFull, UnabridgedKriging

_FAMILIES = ("spherical", "exponential", "gaussian", "matern")
_LEAST_LENGTH_M = 1e-6
_MOST_LENGTH_M = 1e8  # as a neighbourhood, it makes one tile of everything within _MOST_APART_M
_MOST_APART_M = 4e7
_LEAST_MINOR_RATIO = 1e-3
_LEAST_SILL = 1e-100
_MOST_GRID_POINTS = 4_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The kriged field at some places.

    Attributes:
        mean: In the unit of the samples' values.
        variance: Of the error in `mean`, in that unit squared. It is for the field without noise: add the nugget to get
            that of a new sample.
    """

    mean: NDArray[np.float64]
    variance: NDArray[np.float64]


class Kriging:
    """Ordinary or simple kriging, to which samples can be added at any time.

    It is exact unless `neighbourhood_m` is given. Places are in metres, x east and y north, from any origin.

    Args:
        covariance: The family of the covariance function.
        range_m: The practical range. With anisotropy, it is the longest, and holds along `azimuth_deg`.
        sill: The variance of the field without the nugget, which is also called the partial sill.
        nugget: The variance of a sample's noise.
        smoothness: Of the Matern family, which needs it: 0.1 to 10.
        minor_range_m: The range across `azimuth_deg`. By default it is `range_m`.
        azimuth_deg: Clockwise from the y axis.
        known_mean: The field's mean, for simple kriging. Without it, the kriging is ordinary.
        grid_m: The x of each column and the y of each row of a grid that is kept current, for `on_grid`.
        neighbourhood_m: Krige in tiles, each from the samples within this distance of it. That is approximate, but the
            cost of a sample then does not grow with the ground covered.

    Raises:
        ValueError: An argument is wrong. The text names it.
    """

    def __init__(
        self,
        covariance: Literal["spherical", "exponential", "gaussian", "matern"],
        *,
        range_m: float,
        sill: float,
        nugget: float,
        smoothness: float | None = None,
        minor_range_m: float | None = None,
        azimuth_deg: float = 0.0,
        known_mean: float | None = None,
        grid_m: tuple[ArrayLike, ArrayLike] | None = None,
        neighbourhood_m: float | None = None,
    ) -> None:
        shape = _covariance(covariance, range_m, smoothness, minor_range_m, azimuth_deg)
        margin_m = _MOST_LENGTH_M
        if neighbourhood_m is not None:
            margin_m = number("neighbourhood_m", neighbourhood_m, _LEAST_LENGTH_M, _MOST_LENGTH_M)
        self._model = Model(
            shape,
            sill=number("sill", sill, _LEAST_SILL),
            nugget=number("nugget", nugget, 0),
            support_m=shape.minor_range_m,  # unused, since samples are never averaged
            neighbourhood_m=margin_m,
            mean="unknown" if known_mean is None else number("known_mean", known_mean),
        )
        self._is_tiled = neighbourhood_m is not None
        self._noiseless_places: set[tuple[float, float]] = set()

        # Places are kept relative to the grid's first point, or else the first sample, so as to lose no precision.
        self._origin_m: NDArray[np.float64] | None = None
        self._grid_shape: tuple[int, ...] | None = None
        cells = np.zeros((1, 2))
        if grid_m is not None:
            places, self._grid_shape = _grid_places(grid_m)
            self._origin_m = places[0]
            cells = _relative(places, self._origin_m)
        self._engine = UnabridgedKriging(self._model, cells)

    @property
    def sample_count(self) -> int:
        """How many samples have been added."""
        return len(self._engine.supports)

    @property
    def log_det(self) -> float:
        """The natural logarithm of the determinant of the samples' covariance matrix, the nugget included."""
        return self._engine.log_det + self.sample_count * math.log(self._model.sill)

    def add(self, x_m: ArrayLike, y_m: ArrayLike, value: ArrayLike) -> None:
        """Add one sample, or many as three arrays of one shape.

        Raises:
            ValueError: A number is not finite, the shapes differ, a place is repeated although the nugget is 0, or
                there are too many samples for one tile. None of the samples is then added.
        """
        columns = [finite_array("x_m", x_m), finite_array("y_m", y_m), finite_array("value", value)]
        shapes = [column.shape for column in columns]
        if len(set(shapes)) > 1:
            raise ValueError(f"x_m, y_m and value should have one shape, not {shapes[0]}, {shapes[1]} and {shapes[2]}")
        samples = np.column_stack([column.ravel() for column in columns])
        if not len(samples):
            return
        places = samples[:, :2]
        noiseless_places = set() if self._model.nugget else self._unrepeated(places)
        origin_m = places[0].copy() if self._origin_m is None else self._origin_m
        try:
            self._engine.extend(np.column_stack([_relative(places, origin_m), samples[:, 2]]))
        except TileFull as error:
            raise ValueError(self._too_many(error.capacity)) from None
        self._origin_m = origin_m
        self._noiseless_places |= noiseless_places

    def at(self, x_m: ArrayLike, y_m: ArrayLike) -> Estimate:
        """Krige at any places. `x_m` and `y_m` are broadcast together, and the result has their shape.

        Raises:
            ValueError: A number is not finite, or the shapes do not go together.
        """
        xs, ys = finite_array("x_m", x_m), finite_array("y_m", y_m)
        try:
            xs, ys = np.broadcast_arrays(xs, ys)
        except ValueError:
            remedy = "for a grid, pass x_m[None, :] and y_m[:, None]"
            raise ValueError(f"x_m and y_m have the shapes {xs.shape} and {ys.shape}; {remedy}") from None
        places = np.column_stack([xs.ravel(), ys.ravel()])
        places = np.zeros_like(places) if self._origin_m is None else _relative(places, self._origin_m)
        return self._estimate(*self._engine.at_places(places), xs.shape)

    def on_grid(self) -> Estimate:
        """Return the estimate on `grid_m`, with a row for each y and a column for each x. Nothing has to be solved.

        Raises:
            ValueError: No `grid_m` was given.
        """
        if self._grid_shape is None:
            raise ValueError("there is no grid; give grid_m to Kriging, or call at(x_m, y_m)")
        return self._estimate(self._engine.mean(), self._engine.variance(), self._grid_shape)

    def _estimate(self, mean: NDArray[np.float64], variance: NDArray[np.float64], shape: tuple[int, ...]) -> Estimate:
        if self._model.mean == "unknown" and not self.sample_count:
            variance = np.full_like(variance, np.inf)
        return Estimate(mean=mean.reshape(shape), variance=variance.reshape(shape))

    def _unrepeated(self, places: NDArray[np.float64]) -> set[tuple[float, float]]:
        """Return the places as a set. Raises ValueError if one has a sample already: without noise that is singular."""
        found = set()
        for x_m, y_m in places.tolist():
            if (x_m, y_m) in found or (x_m, y_m) in self._noiseless_places:
                raise ValueError(f"there are two samples at ({x_m}, {y_m}); average them, or give a nugget above 0")
            found.add((x_m, y_m))
        return found

    def _too_many(self, capacity: int) -> str:
        holder = "a tile with its neighbourhood" if self._is_tiled else "exact kriging"
        remedy = "reduce neighbourhood_m" if self._is_tiled else "give neighbourhood_m, to krige in tiles"
        if capacity < MAX_TILE_SUPPORTS:
            return (
                f"on this grid, {holder} takes at most {capacity:,} samples; {remedy}, or leave out grid_m and use at"
            )
        return f"{holder} takes at most {capacity:,} samples; {remedy}, or average samples that are close together"


def _covariance(
    family: str, range_m: float, smoothness: float | None, minor_range_m: float | None, azimuth_deg: float
) -> Covariance:
    if family not in _FAMILIES:
        raise ValueError(f"covariance should be one of {', '.join(map(repr, _FAMILIES))}, not {family!r}")
    if (family == "matern") != (smoothness is not None):
        raise ValueError("smoothness goes with the covariance 'matern', which needs it, and with no other")
    if smoothness is not None:
        smoothness = number("smoothness", smoothness, 0.1, 10)
    range_m = number("range_m", range_m, _LEAST_LENGTH_M, _MOST_LENGTH_M)
    minor_ratio = 1.0
    if minor_range_m is not None:
        minor_ratio = number("minor_range_m", minor_range_m, _LEAST_MINOR_RATIO * range_m, range_m) / range_m
    angle_rad = math.radians(90 - number("azimuth_deg", azimuth_deg))
    return Covariance(family, range_m, smoothness, minor_ratio, angle_rad if minor_ratio < 1 else 0.0)


def _grid_places(grid_m: tuple[ArrayLike, ArrayLike]) -> tuple[NDArray[np.float64], tuple[int, ...]]:
    """Return a grid's points, row by row, and its shape."""
    expected = "grid_m should be a pair of one-dimensional arrays: the x of each column, and the y of each row"
    try:
        x_m, y_m = grid_m
    except (TypeError, ValueError):
        raise ValueError(expected) from None
    xs, ys = finite_array("grid_m[0]", x_m), finite_array("grid_m[1]", y_m)
    if xs.ndim != 1 or ys.ndim != 1 or not xs.size or not ys.size:
        raise ValueError(f"{expected}; their shapes are {xs.shape} and {ys.shape}")
    if xs.size * ys.size > _MOST_GRID_POINTS:
        raise ValueError(f"grid_m has {xs.size * ys.size:,} points, and can have {_MOST_GRID_POINTS:,}")
    return np.column_stack([axis.ravel() for axis in np.meshgrid(xs, ys)]), (ys.size, xs.size)


def _relative(places: NDArray[np.float64], origin_m: NDArray[np.float64]) -> NDArray[np.float64]:
    relative = places - origin_m
    is_far = (np.abs(relative) > _MOST_APART_M).any(axis=1)
    if is_far.any():
        far, near = tuple(places[is_far][0].tolist()), tuple(origin_m.tolist())
        raise ValueError(f"{far} is over {_MOST_APART_M / 1000:,.0f} km from {near}; are both in metres?")
    return relative
