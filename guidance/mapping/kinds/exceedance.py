"""kind = "exceedance": the chance that a support passes a threshold, by indicator kriging."""

import numpy as np

from guidance.kriging.fitting.selection import held_out
from guidance.mapping.counts.links import LINKS
from guidance.mapping.cross_validation import CrossValidation, HeldOutDeviances
from guidance.mapping.fits import Fit
from guidance.mapping.kinds.values import ValueFit, ValueSpec
from guidance.mapping.kinds.yes_no import YesNoSpec
from guidance.mapping.maps import ALL_CELLS, KrigedMap
from guidance.mapping.rows import VALUE
from guidance.util.arrays import Floats, number_squares

_LEAST_PLACES_ACROSS = 10  # of the site, however long the range: the squares that count as independent places


class ExceedanceFit(ValueFit):
    """A covariance model for indicators."""

    def cross_validate(self) -> CrossValidation:
        """The binomial deviance of held-out indicators, against that of their overall rate."""
        rows, chances, _ = held_out(self.model, self.rows)
        indicators = rows[:, VALUE]
        rate = indicators.mean()
        trials = np.ones(len(rows))
        least = min(rate, 1 - rate) / 10  # kriging can give a chance of nothing, or less
        deviance = LINKS["logit"].deviance
        return HeldOutDeviances(
            deviance=deviance(chances.clip(least, 1 - least), indicators, trials),
            constant_rate_deviance=deviance(rate * trials, indicators, trials),
        )


class ExceedanceMap(KrigedMap):
    """Kriged indicators, held between 0 and 1."""

    def __init__(self, fit: Fit, cells: Floats, weights: Floats | None, is_live: bool) -> None:
        super().__init__(fit, cells, weights, is_live)
        self._place_side_m = min(self.model.covariance.mean_range_m, fit.spec.side_m / _LEAST_PLACES_ACROSS)

    def mean(self, cells: slice = ALL_CELLS) -> Floats:
        """The kriged indicator at the cells."""
        return super().mean(cells).clip(0, 1)

    def chance(self) -> Floats:
        """The kriged indicator, raised where it rests on an overall rate that few places have shown."""
        return np.minimum(self.mean() + self._rate_allowance(), 1)

    def finite_domain_columns(self, mean: Floats, variance: Floats) -> dict[str, Floats]:
        """The mean and the variance, with the chance and the decision that follow from them."""
        chance = (mean.clip(0) + self._rate_allowance()).clip(0, 1)
        return {"mean": mean.clip(0, 1), "variance": variance} | self._decision_columns(chance)

    def _rate_allowance(self) -> Floats:
        """What to add to the mean for having its overall rate from n places: 1 / (n + 2), by Laplace's rule.

        It applies as far as a cell is still unknown. Without it, one quiet spot would vouch for a whole site.
        """
        unknown_share = np.minimum(self.variance() / self.model.sill, 1)
        supports = self.kriging.supports
        if isinstance(self.model.mean, int | float) or not len(supports):
            return 0 * unknown_share
        places = number_squares(supports, self._place_side_m).max() + 1
        allowance: Floats = unknown_share / (places + 2)
        return allowance


class ExceedanceSpec(YesNoSpec, ValueSpec):
    """Kriging of indicators: 1 for a support that passes the threshold, and 0 for one that does not."""

    fit_class = ExceedanceFit
    map_class = ExceedanceMap
    is_indicator = True
    sill_per_nugget = 2
    spacing_remedy = 'kind = "intensity" in [model] can make use of scattered anomalies'

    def transform(self, values: Floats) -> Floats:
        """The indicators."""
        return self.exceeds_threshold(values).astype(float)
