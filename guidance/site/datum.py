"""The shift between a CRS's datum and WGS 84, which GPS uses: whether it is known at a site, and how well.

Where PROJ knows no shift it uses a "ballpark" one, which is none at all, and says nothing. On an older datum that
misplaces the site and its keep-outs by a hundred metres or more.
"""

import contextlib
import functools
import math
from enum import Enum, auto
from typing import NamedTuple

import pyproj
from pyproj.exceptions import ProjError

WGS84 = pyproj.CRS.from_epsg(4326)
GEOD = pyproj.Geod(ellps="WGS84")

_WGS84_NAMES = ("World Geodetic System 1984", "World Geodetic System 1984 ensemble")
_NEGLIGIBLE_SHIFT_M = 2.0
_SAME_AXIS_M = 0.01  # the semi-axes of WGS 84 and GRS 80 differ by 0.1 mm
_SAME_PLACE_M = 0.01
_UNREMARKABLE_ACCURACY_M = 1.0


class UnknownShift(ValueError):
    """No shift to WGS 84 is known for a CRS at the site."""


class Basis(Enum):
    """What a datum shift rests on."""

    PUBLISHED = auto()  # PROJ's database, which states its accuracy
    GIVEN = auto()  # the CRS's own definition, as with TOWGS84, or some other shift of no stated accuracy
    ELLIPSOID = auto()  # nothing but that the ellipsoid is WGS 84's or GRS 80; no shift is made


class DatumShift(NamedTuple):
    """How coordinates on another datum are brought to WGS 84 at a site."""

    datum: str
    basis: Basis
    accuracy_m: float | None = None  # as published

    @property
    def summary(self) -> str:
        """The datum and the shift's accuracy, in words."""
        if self.basis is Basis.ELLIPSOID:
            return f"{self.datum} is taken to be WGS 84"
        if self.accuracy_m is None:
            return f"{self.datum} is shifted to WGS 84 with no stated accuracy"
        return f"{self.datum} is shifted to WGS 84 with a stated accuracy of {self.accuracy_m:g} m"

    @property
    def warning(self) -> str | None:
        """What to tell the user if the shift may be out by more than a metre."""
        is_accurate = self.accuracy_m is not None and self.accuracy_m <= _UNREMARKABLE_ACCURACY_M
        if is_accurate or self.basis is Basis.ELLIPSOID:
            return None
        return f"{self.summary}; allow for that in margin_m, or check a known point with the GPS"


@functools.lru_cache(maxsize=16)  # making one can take a tenth of a second
def transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer:
    """A transformer, easting first, that makes a ballpark shift only if no other is known anywhere.

    PROJ's default makes one for each point beyond the area of the known shifts, which would tear a site at that edge.
    Raises UnknownShift if PROJ cannot relate the two systems at all.
    """
    for allow_ballpark in (False, True):
        with contextlib.suppress(ProjError):
            return pyproj.Transformer.from_crs(source, target, always_xy=True, allow_ballpark=allow_ballpark)
    raise UnknownShift("it cannot be converted to WGS 84: it is not on the Earth, or needs a grid file that is absent")


def datum_shift(crs: pyproj.CRS, lon: float, lat: float) -> DatumShift | None:
    """The shift that a CRS needs at a position, or None if it is on WGS 84. Raises UnknownShift for a mere guess."""
    datum = crs.datum.name if crs.datum else crs.name
    if datum in _WGS84_NAMES and not crs.is_bound:
        return None
    to_wgs84 = transformer(crs, WGS84)
    default = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True)
    x, y = default.transform(lon, lat)
    if crs.is_bound and not math.isfinite(x + y):
        raise UnknownShift("it cannot be converted to WGS 84 at the site: any grid file is absent, or ends short of it")
    operation = _last_operation(default)
    is_ballpark = any(step.has_ballpark_transformation for step in operation.operations or ())
    if not is_ballpark:
        if operation.accuracy >= 0:
            return DatumShift(datum, Basis.PUBLISHED, operation.accuracy)
        return DatumShift(datum, Basis.GIVEN)

    # A few datums on GRS 80, such as Greece's, are far from WGS 84. A shift that is known elsewhere gives them away.
    _, _, shift_elsewhere_m = GEOD.inv(lon, lat, *to_wgs84.transform(x, y))
    if _have_one_ellipsoid(crs, WGS84) and not shift_elsewhere_m > _NEGLIGIBLE_SHIFT_M:
        return DatumShift(datum, Basis.ELLIPSOID)
    raise UnknownShift(
        f"no shift from its datum, {datum!r}, to WGS 84 is known at longitude {lon:.2f}, latitude {lat:.2f}, "
        "and a guess can be out by hundreds of metres"
    )


def differ_only_in_datum(crs: pyproj.CRS, other: pyproj.CRS, x: float, y: float) -> bool:
    """Whether two systems have one ellipsoid, and make the same of a point's coordinates before any shift."""
    if crs.prime_meridian != other.prime_meridian or not _have_one_ellipsoid(crs, other):
        return False
    try:
        places = [_unshifted(system, x, y) for system in (crs, other)]
    except ProjError:
        return False
    _, _, apart_m = GEOD.inv(*places[0], *places[1])
    return bool(apart_m < _SAME_PLACE_M)


def _unshifted(crs: pyproj.CRS, x: float, y: float) -> tuple[float, float]:
    """A point's longitude and latitude on the CRS's own datum."""
    unbound = crs.source_crs if crs.is_bound else crs
    lon, lat = pyproj.Transformer.from_crs(unbound, crs.geodetic_crs, always_xy=True).transform(x, y)
    return lon, lat


def _last_operation(used: pyproj.Transformer) -> pyproj.Transformer:
    """The operation that a transformer chose for its last point. One that changes nothing never chooses."""
    try:
        return used.get_last_used_operation()
    except ProjError:
        return used


def _have_one_ellipsoid(crs: pyproj.CRS, other: pyproj.CRS) -> bool:
    first, second = crs.ellipsoid, other.ellipsoid
    if first is None or second is None:
        return False
    major_m = abs(first.semi_major_metre - second.semi_major_metre)
    minor_m = abs(first.semi_minor_metre - second.semi_minor_metre)
    return max(major_m, minor_m) < _SAME_AXIS_M
