"""What fitting a dipole must know of the survey."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from guidance.config.targets import TargetsSection
from guidance.sensing.profile.rows import PROFILE_HEIGHT
from guidance.targets.dipole import Sensor
from guidance.targets.main_field import MainField
from guidance.targets.sensitivity import Sensitivity
from guidance.util.arrays import Floats

RTK_ERROR_M = 0.03
POSITION_ERRORS_M = (0.1, 1.0, 0.5, 0.25, RTK_ERROR_M)  # for each of FIX_GRADES


@dataclass(frozen=True, eq=False)
class Conditions:
    """The sensor, the main field and the settings of one survey."""

    settings: TargetsSection
    main_field: MainField
    sensor: Sensor
    window_m: float  # of the background of a pick
    position_error_m: float = RTK_ERROR_M  # of one pass, along each axis
    follows_noise: bool = False  # the threshold is as low as the noise allows

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """What this sensor is sure to see."""
        return Sensitivity(self.sensor, self.window_m)

    def heights_m(self, profile: Floats) -> Floats:
        """The sensor's height above the ground at each row; NaN where it is not known."""
        if self.settings.height_from:
            return np.where(profile[:, PROFILE_HEIGHT] >= 0, profile[:, PROFILE_HEIGHT], np.nan)
        return np.full(len(profile), self.settings.height_m or np.nan)

    def below_m(self, profile: Floats) -> Floats:
        """From the sensor down to the greatest depth of interest, at each row; infinite where soundings failed."""
        settings = self.settings
        if not settings.height_from:
            return np.full(len(profile), settings.distance_m)
        heights_m = profile[:, PROFILE_HEIGHT]
        return np.where(heights_m >= 0, heights_m, np.inf) + settings.greatest_depth_m
