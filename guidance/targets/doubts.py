"""What a whole dig list shows to be wrong with its survey, or with the survey file."""

from collections.abc import Iterator, Sequence

import shapely

from guidance.targets.target import GOOD_FIT, Target, points_of

_AT_SURFACE_M = 0.02
_MOST_AT_SURFACE_SHARE = 0.5
_LEAST_FOR_SHARE = 10  # targets


def doubts(targets: Sequence[Target], site: shapely.Geometry) -> Iterator[str]:
    """Yield each doubt, in the user's words."""
    fitted = [target for target in targets if target.fit >= GOOD_FIT]
    if len(targets) >= _LEAST_FOR_SHARE and len(fitted) < len(targets) / 2:
        yield (
            f"only {len(fitted)} of {len(targets)} targets fit well, so most may be geology or noise; "
            "a higher pick_nt in [conditioning], or a gradient, leaves less of that"
        )
    depths_m = [target.depth_m for target in fitted if target.depth_m is not None]
    if (at_surface := sum(depth_m < _AT_SURFACE_M for depth_m in depths_m)) >= max(
        _MOST_AT_SURFACE_SHARE * len(depths_m), 1
    ):
        yield (
            f"targets that are held at the surface: {at_surface} of {len(depths_m)}; "
            "check that the sensor is no lower than [targets] has it, in metres"
        )
    if outside := int((~shapely.intersects_xy(site, *points_of(targets).T)).sum()):
        yield f"targets outside the boundary or in a keep-out: {outside} of {len(targets)}"
