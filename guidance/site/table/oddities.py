"""Numbers that are no measurement: the dummies that stand for missing data, and strays far from all the rest."""

import numpy as np

from drivers.magnetometer_format import LEAST_NT
from guidance.util.arrays import Bools, Floats

_DIGITS = [10.0**count - 1 for count in range(3, 11)]  # 999, 9999 and so on
_DUMMY_SIZES = [
    *(nines + decimals for nines in _DIGITS for decimals in (0, 0.9, 0.99, 0.999, 0.9999)),
    *(999.25, 32_767, 32_768, 88_888, 88_888.88, 2**31 - 1, 2**31),
]
_ALWAYS_DUMMY_FROM = 1e19  # such as Geosoft's -1e32, and the greatest number of 32 bits
_NEAR_SHARE = 0.05  # of a number's size
_CHANCE_REPEATS = 3
_STRAY_FACTOR = 10
_MOST_STRAY_SHARE = 0.2


def are_dummies(values: Floats) -> Bools:
    """Which values mark missing data. A -999 among values like it is a reading, and a 0 among total fields is not."""
    sizes = np.abs(values)
    is_dummy: Bools = sizes >= _ALWAYS_DUMMY_FROM
    is_suspect = np.isin(sizes, _DUMMY_SIZES)
    others = values[~is_suspect & ~is_dummy & np.isfinite(values)]
    if not len(others):
        return is_dummy | (is_suspect & (values < 0))
    for suspect in np.unique(values[is_suspect]):
        is_it = values == suspect
        reach = _NEAR_SHARE * abs(suspect)
        is_amid = others.min() - reach <= suspect <= others.max() + reach
        if not is_amid or is_it.sum() > max(_CHANCE_REPEATS, np.sum(np.abs(others - suspect) < reach)):
            is_dummy |= is_it
    return is_dummy


def are_dummy_coordinates(values: Floats) -> Bools:
    """The same for positions, where a grid may well have a line at 999: a dummy lies far beyond all the rest."""
    is_suspect = are_dummies(values)
    others = values[~is_suspect & np.isfinite(values)]
    if not len(others):
        return is_suspect
    extent = np.ptp(others)
    is_dummy: Bools = is_suspect & ((values < others.min() - extent) | (values > others.max() + extent))
    return is_dummy


def are_lost_signals(fields_nt: Floats) -> Bools:
    """Which readings are zero or less, if they are of the total field."""
    is_lost: Bools = fields_nt <= 0
    others_nt = fields_nt[~is_lost & np.isfinite(fields_nt)]
    return is_lost & bool(len(others_nt) and np.quantile(others_nt, 0.1) > LEAST_NT)


def are_without_fix(positions: Floats) -> Bools:
    """Which rows are at 0,0, if the others are nowhere near it."""
    is_origin: Bools = np.count_nonzero(positions, axis=1) == 0
    others = positions[~is_origin & np.isfinite(positions).all(axis=1)]
    if not is_origin.any() or len(others) < 2:
        return np.zeros(len(positions), dtype=bool)
    extent = np.ptp(np.quantile(others, [0.05, 0.95], axis=0), axis=0).max()
    return is_origin & bool(np.abs(others).max(axis=1).min() > 2 * extent)


def are_strays(columns: Floats, least_distance: float = 0.0) -> Bools:
    """Which few rows are ten times as far from the median as any of the rest, and over `least_distance` from it."""
    if len(columns) < 1 / _MOST_STRAY_SHARE:
        return np.zeros(len(columns), dtype=bool)
    distances = np.abs(columns - np.median(columns, axis=0)).max(axis=1)
    farthest = np.sort(distances)[-int(_MOST_STRAY_SHARE * len(distances)) - 1 :]
    is_gap = (farthest[1:] > _STRAY_FACTOR * farthest[:-1]) & (farthest[1:] > least_distance)
    is_stray: Bools = distances > (farthest[is_gap.argmax()] if is_gap.any() else np.inf)
    return is_stray
