"""The limits of the checks: those that the survey file gives, and defaults that suit the survey for the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median, median_high
from typing import Self

from guidance.config.survey_config import SurveyConfig
from guidance.sensing.acquisition import FIX_GRADES, Acquisition

LEAST_CROSSINGS = 5  # fewer are not checked
_ANOMALY_SPACING_M = 0.25
_READINGS_PER_SWATH = 8
_SPACINGS_PER_GAP = 4
_FASTEST = 1.5  # times the usual speed
_LEAST_CROSSING_NT = 2.0
_CROSSING_ERRORS = 0.5  # of the map's expected error


@dataclass(frozen=True)
class Limits:
    """The keys of [quality], all filled in."""

    noise_nt: float
    spacing_m: float
    speed_mps: float
    fix_grade: int
    gap_m: float
    base_nt: float
    share: float

    @classmethod
    def of(cls, config: SurveyConfig, usual_spacing_m: float, acquisitions: Sequence[Acquisition]) -> Self:
        """Where the survey file says nothing of the speed or the fix, the usual ones of the acquisitions stand."""
        given = config.sections.quality
        vehicle = config.vehicle
        spacing_m = given.spacing_m or usual_spacing_m
        if config.conditioning.pick_nt and not given.spacing_m:
            spacing_m = max(_ANOMALY_SPACING_M, (vehicle.swath_m or 0) / _READINGS_PER_SWATH)
        usual_mps = vehicle.speed_mps
        if acquisitions and "speed_mps" not in vehicle.model_fields_set:
            usual_mps = median(acquisition.speed_mps for acquisition in acquisitions)
        grades = [acquisition.fix_grade for acquisition in acquisitions if acquisition.fix_grade]
        return cls(
            noise_nt=given.noise_nt,
            spacing_m=spacing_m,
            speed_mps=given.speed_mps or _FASTEST * usual_mps,
            fix_grade=FIX_GRADES.index(given.fix) if given.fix else median_high(grades or [0]),
            gap_m=given.gap_m or _SPACINGS_PER_GAP * spacing_m,
            base_nt=given.base_nt,
            share=given.share,
        )


def crossing_limit_nt(config: SurveyConfig, error_nt: float | None) -> float:
    """The limit on the median difference at crossings. By default, what is small beside the map's own error passes."""
    return config.sections.quality.crossing_nt or max(_LEAST_CROSSING_NT, _CROSSING_ERRORS * (error_nt or 0.0))
