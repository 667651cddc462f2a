"""The table of model kinds: the values of `kind` in [model], and what the rest of the program must know of each.

A kind is one row here and one module in `guidance.mapping.kinds`. The row names its class and does not import it, so
that reading a survey file loads no numerical library.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

ANOMALY_NT = 5.0  # what counts as an anomaly, where the survey file does not say


class Quantity(Enum):
    """What the values of a map are."""

    READING = auto()  # the sensor's own quantity, or its logarithm if `log` is set
    PROBABILITY = auto()
    DENSITY = auto()  # events for each square metre


class MeanLimits(NamedTuple):
    """The open interval in which `mean` in [model] must lie."""

    low: float
    high: float
    wording: str  # follows "mean should be"


@dataclass(frozen=True)
class KindTraits:
    """One value of `kind` in [model]."""

    name: str
    implementation: str  # "module:class" of its subclass of guidance.mapping.model_spec.ModelSpec
    quantity: Quantity
    label: str  # what to call its value on a map

    # Keys of [model]
    keys: tuple[str, ...] = ()  # those that it takes, of the ones that not every kind does
    needs: Mapping[str, str] = field(default_factory=dict)  # those that it cannot do without, with what each is
    needs_unless_learned: tuple[str, ...] = ("range_m", "covariance")
    mean_limits: MeanLimits | None = None
    default_sill: float = 1.0
    max_sill: float = math.inf  # for a sill that is the variance of a logarithm

    # Its data
    maps_anomalies: bool = False  # it looks for buried objects: supports keep their peak, and ground is always flagged
    counts_events: bool = False  # its data are picks in a swath, and its prior data are events and tracks
    takes_observations: bool = False  # an operator's yes or no is data for it

    # Defaults in other sections
    default_pick_nt: float | None = None
    default_focus: tuple[str, ...] = ()  # where the model is learned, and only the budget ends the survey

    def has_flags(self, threshold: float | None) -> bool:
        """Whether a map of this kind flags ground, given `threshold` from [model]."""
        return self.maps_anomalies or threshold is not None

    def value_label(self, is_log: bool, unit: str) -> str:
        """The caption of the map's colour scale, such as "log of field, nT". `unit` is that of the readings."""
        label = f"log of {self.label}" if is_log else self.label
        return f"{label}, {unit}" if self.quantity is Quantity.READING else label


_PROBABILITY_LIMITS = MeanLimits(0.0, 1.0, "a probability between 0 and 1")

KINDS = {
    kind.name: kind
    for kind in (
        KindTraits(
            "field",
            "guidance.mapping.kinds.field:FieldSpec",
            Quantity.READING,
            label="field",
            keys=("log", "threshold"),
            default_focus=("variation",),
        ),
        KindTraits(
            "exceedance",
            "guidance.mapping.kinds.exceedance:ExceedanceSpec",
            Quantity.PROBABILITY,
            label="probability",
            keys=("threshold",),
            needs={"threshold": "the value whose passing is mapped"},
            mean_limits=_PROBABILITY_LIMITS,
            default_sill=0.1,
            maps_anomalies=True,
            takes_observations=True,
        ),
        KindTraits(
            "intensity",
            "guidance.mapping.kinds.intensity:IntensitySpec",
            Quantity.DENSITY,
            label="events per m²",
            keys=("target_per_m2",),
            needs_unless_learned=("range_m",),
            mean_limits=MeanLimits(0.0, math.inf, "above 0, in events for each square metre"),
            default_sill=1.7,
            max_sill=25.0,
            maps_anomalies=True,
            counts_events=True,
            default_pick_nt=ANOMALY_NT,
        ),
        KindTraits(
            "risk",
            "guidance.mapping.kinds.risk:RiskSpec",
            Quantity.PROBABILITY,
            label="probability",
            keys=("threshold", "link"),
            needs_unless_learned=("range_m",),
            mean_limits=_PROBABILITY_LIMITS,
            default_sill=1.7,
            max_sill=25.0,
            maps_anomalies=True,
            takes_observations=True,
        ),
    )
}
DEFAULT_KIND = "field"


def kinds_taking(key: str) -> list[str]:
    """The kinds that list a key of [model] as their own. There are none for a key that every kind takes."""
    return [kind.name for kind in KINDS.values() if key in kind.keys]


def kinds_where(has_trait: Callable[[KindTraits], bool]) -> list[str]:
    """The names of the kinds that have a trait, in the table's order."""
    return [kind.name for kind in KINDS.values() if has_trait(kind)]
