"""Models and flagged areas as plain values, under the same keys for commands and for messages."""

from typing import Any

import shapely

from guidance.kriging.model import Model
from guidance.mapping.areas import Area, Flags
from guidance.mapping.event_counts import EventCount
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.objects_left import ObjectsLeft
from guidance.site.boundary import Site


def model_keys(spec: ModelSpec, model: Model, site: Site) -> dict[str, Any]:
    """A model as the keys of [model] that would give it. That of a latent field has no nugget to give."""
    covariance = model.covariance
    keys: dict[str, Any] = {"covariance": covariance.family, "range_m": float(covariance.range_m)}
    if covariance.smoothness is not None:
        keys["smoothness"] = covariance.smoothness
    if covariance.minor_ratio < 1:
        keys["minor_range_m"] = float(covariance.minor_range_m)
        keys["azimuth_deg"] = site.azimuth_deg(covariance.major_angle_rad) % 180
    keys["sill"] = float(model.sill)
    if not spec.is_counted:
        keys["nugget"] = float(model.nugget)
    if parts := model.parts:  # no survey file can give these
        keys |= {"regional_range_m": parts.regional_range_m, "regional_sill": parts.regional_sill}
    return keys


def flags_keys(flags: Flags) -> dict[str, Any]:
    """The totals of the flagged ground, and the count of events or the reliability for objects if the map has one."""
    keys = {"flagged_above": flags.limit, "flagged_m2": flags.area_m2, "areas": len(flags.areas)}
    if flags.swept is not None:
        keys["swept"] = flags.swept
    return keys | _count_keys(flags.events) | objects_left_keys(flags.objects_left)


def objects_left_keys(left: ObjectsLeft | None) -> dict[str, float]:
    """The estimated share of the objects that is left, and the reliability for objects; nothing without an estimate."""
    return {} if left is None else {"objects_left_share": left.share, "object_reliability": left.reliability}


def areas_geojson(areas: list[Area], site: Site) -> dict[str, Any]:
    """The areas as a FeatureCollection in WGS 84, numbered from 1."""
    features = []
    for number, area in enumerate(areas, 1):
        outline = shapely.orient_polygons(shapely.transform(_polygons(area), site.frame.lon_lat))
        properties = _area_keys(number, area)
        features.append({"type": "Feature", "geometry": shapely.geometry.mapping(outline), "properties": properties})
    return {"type": "FeatureCollection", "features": features}


def areas_rows(areas: list[Area], site: Site) -> list[dict[str, Any]]:
    """The areas as a table's rows, numbered from 1. `wkt` is the outline, in WGS 84 or on the local grid."""
    outlines = [shapely.transform(_polygons(area), site.frame.positions) for area in areas]
    return [
        _area_keys(number, area) | {"wkt": shapely.to_wkt(outline, rounding_precision=9)}
        for number, (area, outline) in enumerate(zip(areas, outlines, strict=True), 1)
    ]


def _polygons(area: Area) -> shapely.MultiPolygon:
    return shapely.MultiPolygon([part for part in shapely.get_parts(area.outline) if part.area])


def _area_keys(number: int, area: Area) -> dict[str, Any]:
    return {"area": number, "area_m2": area.outline.area, "peak": area.peak} | _count_keys(area.events)


def _count_keys(count: EventCount | None) -> dict[str, Any]:
    if count is None:
        return {}
    return {f"events_{name}": value for name, value in count._asdict().items()}
