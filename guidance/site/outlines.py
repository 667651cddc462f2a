"""Combine a boundary file's shapes into the ground to survey and its keep-outs."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from guidance.site.boundary_formats.shapes import DrawnShape, Role
from guidance.site.driven_rings import CrossedRing, mend_ring
from guidance.util.arrays import Floats, norms
from guidance.util.errors import InputError

_METRES_PER_DEGREE = 111_200  # near enough to tell a sliver from a field
_UNREMARKABLE_GAP_M = 10.0  # between the ends of a line


class Outlines(NamedTuple):
    """A site in the coordinates that its shapes were given in."""

    ground: shapely.Geometry
    keep_outs: shapely.Geometry
    repairs: tuple[str, ...]  # in words


def combine_shapes(path: Path, parcels: list[DrawnShape], zones: list[DrawnShape], is_metric: bool = False) -> Outlines:
    """Join the parcels, and cut out their holes and the zones. The shapes are in degrees, or else metres.

    A hole stays a keep-out even where another parcel covers it. Holes may overlap each other and the edge, as
    hand-drawn ones do. Raises InputError if the shapes make no site.
    """
    rings = _RingReader(path, is_metric)
    outlines, holes = [], []
    for parcel in parcels:
        outline, *own_holes = rings.polygons(parcel, is_keep_out=False)
        outlines.append(outline)
        holes.extend(own_holes)
    zone_outlines = [rings.polygons(zone, is_keep_out=True)[0] for zone in zones]
    _refuse_nested(path, parcels, outlines)

    whole = shapely.union_all(outlines)  # also rejoins halves cut at the 180th meridian
    keep_outs = shapely.union_all([holes_of(whole), *zone_outlines, *holes])
    ground = whole.difference(keep_outs)
    if ground.is_empty:
        raise InputError(f"{path}: the holes cover the whole site; list the outline first, then the holes")
    return Outlines(ground, keep_outs, tuple(rings.repairs))


def holes_of(area: shapely.Geometry) -> shapely.Geometry:
    """The union of all holes in the polygons of `area`."""
    return shapely.union_all([shapely.Polygon(ring) for part in shapely.get_parts(area) for ring in part.interiors])


class _RingReader:
    """Makes polygons of one file's rings, and lists what it had to mend."""

    def __init__(self, path: Path, is_metric: bool) -> None:
        self._path = path
        self._is_metric = is_metric
        self.repairs: list[str] = []

    def polygons(self, shape: DrawnShape, is_keep_out: bool) -> list[shapely.Geometry]:
        """A shape's outline and then each of its holes, as polygons of their own."""
        place = f"polygon {_label(shape)}"
        outer, *inner = shape.rings
        outline = self._polygon(outer, place, is_keep_out)
        if shape.role is Role.LINE:
            self._note_gap(outer, place)
        elif shape.role is Role.POINTS:
            self._note(place, f"is {len(outer):,} single points, which were joined in the order of the file")
        holes = []
        for number, ring in enumerate(inner, 1):
            holes.append(self._polygon(ring, f"{place}, hole {number}", is_keep_out=True))
            if not holes[-1].intersects(outline):
                raise InputError(
                    f"{self._path}, {place}, hole {number}: lies outside its outline; "
                    "make it a polygon of its own if it is a parcel"
                )
        return [outline, *holes]

    def _polygon(self, ring: Floats, place: str, is_keep_out: bool) -> shapely.Geometry:
        """A valid ring is taken as it is. A mended keep-out holds all that its ring went round, loops included."""
        polygon = shapely.Polygon(ring)
        if polygon.is_valid:
            return polygon

        scale = self._metres_per_unit(ring)

        def unscaled(points: Floats) -> Floats:
            return np.asarray(points / scale + ring[0])

        try:
            mended = mend_ring((ring - ring[0]) * scale)
        except CrossedRing as error:
            crossing = re.sub(r".*\[(.*)\]", r"\1", shapely.is_valid_reason(polygon)).replace(" ", ", ")
            near = crossing if error.near is None else self._text(unscaled(error.near))
            raise InputError(
                f"{self._path}, {place}: the ring crosses itself or has no area, near {near}; reorder its corners "
                "or, if it was driven, cut out the part that leaves the edge"
            ) from error

        kept = mended.enclosed if is_keep_out else mended.ground
        if mended.overshoot_m:
            self._note(place, f"goes on for {mended.overshoot_m:,.0f} m past its start, and that was cut off")
        if mended.slivers:
            count = len(mended.slivers)
            what = "a sliver or small loop" if count == 1 else f"{count:,} slivers or small loops"
            done = "added to the keep-out" if is_keep_out else "removed"
            largest = unscaled(shapely.get_coordinates(mended.slivers[0].representative_point())[0])
            self._note(
                place,
                f"crosses itself, so {what} of {sum(sliver.area for sliver in mended.slivers):,.1f} m2 "
                f"{'was' if count == 1 else 'were'} {done},{'' if count == 1 else ' the largest'} "
                f"near {self._text(largest)}",
            )
        elif not mended.overshoot_m:
            self._note(place, "doubles back on itself, and a sliver with no area was removed")
        if obstacles := holes_of(kept):
            self._note(place, f"goes round {obstacles.area:,.0f} m2 inside it, which is taken as a keep-out")
        return shapely.make_valid(shapely.transform(kept, unscaled), method="structure", keep_collapsed=False)

    def _note_gap(self, line: Floats, place: str) -> None:
        """Remark on a line that stops well short of its start. One drawn by its corners is meant to."""
        points = (line - line[0]) * self._metres_per_unit(line)
        gap_m = math.hypot(*points[-1])
        first_half = shapely.LineString(points[: len(points) // 2 + 1])
        has_come_round = first_half.distance(shapely.Point(points[-1])) <= _UNREMARKABLE_GAP_M
        if gap_m > 2 * norms(np.diff(points, axis=0)).max() and not has_come_round:
            self._note(place, f"ends {gap_m:,.0f} m from its start, and was closed with a straight line")

    def _note(self, place: str, text: str) -> None:
        self.repairs.append(f"{self._path.name}, {place}: {text}")

    def _metres_per_unit(self, ring: Floats) -> Floats:
        if self._is_metric:
            return np.ones(2)
        return np.array([_METRES_PER_DEGREE * math.cos(math.radians(ring[:, 1].mean())), _METRES_PER_DEGREE])

    def _text(self, point: Floats) -> str:
        return ", ".join(f"{value:.{1 if self._is_metric else 6}f}" for value in point)


def _refuse_nested(path: Path, parcels: list[DrawnShape], outlines: list[shapely.Geometry]) -> None:
    """Refuse a parcel inside another: a pond drawn as a polygon of its own would become ground to drive on."""
    for outer, inner in shapely.STRtree(outlines).query(outlines, "contains").T.tolist():
        if not outlines[outer].equals(outlines[inner]):
            raise InputError(
                f"{path}, polygon {_label(parcels[inner])}: lies inside polygon {_label(parcels[outer])}; "
                "if it is a keep-out, name it with keep_outs in [site]; otherwise name the site with outline"
            )


def _label(shape: DrawnShape) -> str:
    """A shape's name for a message: in quotes, unless it is only a number."""
    return shape.name if shape.name.isdecimal() else repr(shape.name)
