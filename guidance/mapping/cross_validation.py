"""How well a model predicts rows that it is not shown."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import ClassVar

_LEAST_COVERAGE_90 = 0.8
_MOST_COVERAGE_90 = 0.97


@dataclass(frozen=True)
class CrossValidation(ABC):
    """The scores of a cross-validation. Their names are keys of messages and of the journal."""

    has_intervals: ClassVar[bool]  # the scores are those of `HeldOutErrors`

    def as_dict(self) -> dict[str, float]:
        """The scores by name."""
        return asdict(self)

    @abstractmethod
    def summary(self) -> str:
        """The scores in words."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What the scores show to be wrong with the model, if anything."""


@dataclass(frozen=True)
class HeldOutErrors(CrossValidation):
    """The scores for continuous values."""

    rmse: float
    coverage_90: float  # the share of held-out values within their 90% intervals

    has_intervals = True

    def summary(self) -> str:
        """The error, and the coverage of the intervals."""
        return f"RMS error {self.rmse:.4g}, and {self.coverage_90:.0%} within their 90% intervals"

    def warnings(self) -> list[str]:
        """A warning if the intervals are far too narrow or too wide."""
        if _LEAST_COVERAGE_90 <= self.coverage_90 <= _MOST_COVERAGE_90:
            return []
        return [f"90% intervals cover {self.coverage_90:.0%} of held-out values: distrust the variances"]


@dataclass(frozen=True)
class HeldOutDeviances(CrossValidation):
    """The scores for counts and for yes/no data. Lower is better."""

    deviance: float
    constant_rate_deviance: float  # of a map that is the same everywhere

    has_intervals = False

    def summary(self) -> str:
        """The map's deviance beside that of a constant rate."""
        return f"deviance {self.deviance:.4g}, against {self.constant_rate_deviance:.4g} for a constant rate"

    def warnings(self) -> list[str]:
        """A warning if a constant rate does better."""
        if self.deviance > self.constant_rate_deviance:
            return ["the map predicts held-out data no better than a constant rate does"]
        return []
