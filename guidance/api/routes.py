"""Plan a route from a survey file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from guidance.api.checks import as_value_error, number
from guidance.cli.fleet import vehicle_setups
from guidance.cli.plan import plan_remaining
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings

_MOST_SECONDS = 86_400


@dataclass(frozen=True, eq=False, kw_only=True)
class Route:
    """A route, as points to be joined by straight lines, and what driving it will achieve.

    Attributes:
        lon_deg: The points' WGS 84 longitudes. None if the site is on a local grid.
        lat_deg: Their latitudes, likewise.
        x_m: Their eastings in metres: on the survey's local grid, or in its `crs` if that is true to scale, and
            otherwise from the centre of the site.
        y_m: Their northings, likewise.
        length_m: Of the whole route.
        time_s: That it takes at the vehicle's speed.
        mean_variance: What it will leave, as a fraction of the sill.
        error_nt: The map's expected RMS error after it. None while the model is a guess, or is not of the readings.
        ends_by: The survey file's key for the stopping rule that sets its length, or "design".
        warnings: What a person should know before driving it.
    """

    lon_deg: NDArray[np.float64] | None
    lat_deg: NDArray[np.float64] | None
    x_m: NDArray[np.float64]
    y_m: NDArray[np.float64]
    length_m: float
    time_s: float
    mean_variance: float
    error_nt: float | None
    ends_by: str
    warnings: tuple[str, ...]


def plan_route(survey: str | os.PathLike[str], *, seconds: float | None = None) -> Route:
    """Plan what remains of a survey, as `guidance plan` does. No file is written.

    Args:
        survey: The survey file.
        seconds: How long to search. By default it is `seconds` in [plan].

    Raises:
        ValueError: The survey file or a file that it names is missing or wrong, it has several vehicles, or no route
            is possible. The text gives the cause.
    """
    if seconds is not None:
        seconds = number("seconds", seconds, 0, _MOST_SECONDS)
    with as_value_error():
        setup = SurveySetup.load(Path(survey))
        if len(setup.fleet) > 1:
            raise ValueError(f"{setup.config.path}: [[fleet]] has several vehicles; plan them with `guidance plan`")
        (setup,) = vehicle_setups(setup, 1)
        remaining = plan_remaining(setup, seconds)
        warnings = (*setup_warnings(setup), *remaining.warnings)
    plan = remaining.plan
    frame = setup.site.frame
    x_m, y_m = plan.route.points.T.copy()
    lon_deg, lat_deg = frame.lon_lat(plan.route.points).T.copy() if frame.is_georeferenced else (None, None)
    return Route(
        lon_deg=lon_deg,
        lat_deg=lat_deg,
        x_m=x_m,
        y_m=y_m,
        length_m=plan.route.length_m,
        time_s=plan.route.length_m / setup.problem.speed_mps,
        mean_variance=float(plan.mean_variance),
        error_nt=remaining.error_nt,
        ends_by=str(plan.ends_by),
        warnings=warnings,
    )
