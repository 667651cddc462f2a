"""What a keep-out would do to the site, so that the page can ask before it sends a large one."""

from typing import NamedTuple

import numpy as np
import shapely

from guidance.protocol.commands import KeepOut
from guidance.protocol.message import Body
from guidance.site.frame import Frame

_LARGE_SHARE = 0.1
_SLIVER_SHARE = 0.01  # to cut off less of the site than this is not to cut it in two


class KeepOutPreview(NamedTuple):
    """The effect of one more keep-out on the site, as the earlier ones have left it."""

    lost_m2: float
    lost_share: float
    holds_vehicle: bool
    splits_site: bool

    @property
    def needs_confirming(self) -> bool:
        """Whether the operator should be asked first."""
        return self.lost_share >= _LARGE_SHARE or self.holds_vehicle or self.splits_site


def preview_keep_out(command: KeepOut, site: Body, steer: Body | None) -> KeepOutPreview:
    """Work out a keep-out's effect from the latest `site` and `steer` messages.

    Raises ValueError if its corners do not make a polygon.
    """
    frame = Frame(*site["boundary"][0][0])
    zone = _polygon(frame, command.polygon)
    if not zone.is_valid:
        raise ValueError("the polygon crosses itself or has no area; reorder its corners")
    before = _ground(frame, site)
    after = before.difference(zone)
    lost_m2 = before.area - after.area
    holds_vehicle = False
    if steer is not None and steer["lat"] is not None:
        holds_vehicle = bool(shapely.intersects_xy(zone, *frame.point(steer["lon"], steer["lat"])))
    return KeepOutPreview(
        lost_m2=lost_m2,
        lost_share=lost_m2 / before.area if before.area else 1.0,
        holds_vehicle=holds_vehicle,
        splits_site=_splits(before, after, site["allowance_m"] + site.get("margin_m", 0.0)),
    )


def _polygon(frame: Frame, corners: list[list[float]]) -> shapely.Polygon:
    return shapely.Polygon(frame.metres(np.array(corners)))


def _ground(frame: Frame, site: Body) -> shapely.Geometry:
    """The site without the keep-outs that were added. Its rings come in one list, outlines and holes alike."""
    ground = shapely.Polygon()
    for ring in site["boundary"]:
        ground = ground.symmetric_difference(_polygon(frame, ring).buffer(0))
    added = [_polygon(frame, entry["polygon"]) for entry in site["commands"] if entry["command"] == "keep-out"]
    return ground.difference(shapely.union_all(shapely.buffer(added, 0)))


def _splits(before: shapely.Geometry, after: shapely.Geometry, clearance_m: float) -> bool:
    """Whether one piece of ground becomes several. A gap that leaves no clearance on both sides joins nothing."""
    pieces = shapely.get_parts(after.buffer(-clearance_m))
    large_pieces = pieces[shapely.area(pieces) >= _SLIVER_SHARE * before.area]
    inside_points = shapely.point_on_surface(large_pieces)
    return any(whole.intersects(inside_points).sum() > 1 for whole in shapely.get_parts(before.buffer(-clearance_m)))
