"""The rule for when more driving would gain almost nothing."""

import math
from typing import NamedTuple

_SMALL_ERROR_SHARE = 0.05  # of the expected error
_SMALL_SILL_SHARE = 0.02
_SLOW_RATE_SHARE = 0.2  # of the variance that each metre has removed so far


class Stand(NamedTuple):
    """How a survey stands after some distance."""

    distance_m: float
    mean_variance: float  # as a fraction of the sill


def error_share(earlier: Stand, later: Stand) -> float:
    """Return the share of the expected error that is removed between two stands."""
    if later.mean_variance >= earlier.mean_variance:
        return 0.0
    return 1 - math.sqrt(max(later.mean_variance, 0.0) / earlier.mean_variance)


def gains_almost_nothing(earlier: Stand, later: Stand, is_sill_given: bool) -> bool:
    """Return whether the driving between two stands gains little in all, and far less a metre than that before it.

    The second test matters on a large site. There a whole survey removes little variance, but its last metre is worth
    as much as its first.

    A gain also counts as little if it is a small share of a sill that the user gave. A learned sill can be far above
    the variance that is found on the site, so a share of that says nothing.
    """
    removed = earlier.mean_variance - later.mean_variance
    removed_before = 1 - earlier.mean_variance
    further_m = later.distance_m - earlier.distance_m
    is_slow = removed * earlier.distance_m < _SLOW_RATE_SHARE * removed_before * further_m
    is_little = error_share(earlier, later) < _SMALL_ERROR_SHARE or (is_sill_given and removed < _SMALL_SILL_SHARE)
    return is_slow and is_little
