"""How much of a route is tied to the rest of the track by a crossing, which is what tells drift from geology."""

import numpy as np
from scipy.spatial import KDTree

from guidance.util.arrays import Floats

_MOST_PIECES = 8
_TIE_SPACINGS = 0.75  # two lines that cross have supports this near one another
_LEAST_APART_PIECES = 0.5  # along the route: passes that follow one another more closely show little drift
_START_SPACINGS = 3  # the route begins where the earlier track ends, and that is no crossing


class Ties:
    """A route is cut into pieces about as long as the site's side. A piece is tied if it meets another pass."""

    def __init__(self, earlier_supports: Floats, side_m: float, spacing_m: float, support_m: float) -> None:
        """The earlier supports are `support_m` apart along their lines, and those of a route `spacing_m`."""
        self._earlier = KDTree(earlier_supports[:, :2])
        self._side_m = side_m
        self._spacing_m = spacing_m
        self._earlier_tie_m = _TIE_SPACINGS * max(spacing_m, support_m)

    def untied_share(self, places: Floats) -> float:
        """The share of pieces without a tie, for a route with supports at these places."""
        if len(places) <= _START_SPACINGS:
            return 1.0
        count = int(np.clip(len(places) * self._spacing_m / self._side_m, 1, _MOST_PIECES))
        pieces = np.arange(len(places)) * count // len(places)
        is_tied = np.isfinite(self._earlier.query(places, distance_upper_bound=self._earlier_tie_m)[0])
        is_tied[:_START_SPACINGS] = False
        pairs = KDTree(places).query_pairs(_TIE_SPACINGS * self._spacing_m, output_type="ndarray")
        is_tied[pairs[pairs[:, 1] - pairs[:, 0] > _LEAST_APART_PIECES * len(places) / count]] = True
        return 1 - len(np.unique(pieces[is_tied])) / count
