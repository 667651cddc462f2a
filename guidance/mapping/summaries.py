"""Models and flagged areas as plain values, in the same words for commands and for messages."""

from typing import Any

import shapely

from guidance.kriging.model import Model
from guidance.mapping.areas import Area, Count, Flags
from guidance.mapping.model_spec import ModelSpec
from guidance.site.boundary import Site


def model_keys(spec: ModelSpec, model: Model, site: Site) -> dict[str, Any]:
    """As in the survey file's [model]."""
    covariance = model.covariance
    keys: dict[str, Any] = {"covariance": covariance.family, "range_m": float(covariance.range_m)}
    if covariance.smoothness is not None:
        keys["smoothness"] = covariance.smoothness
    if covariance.minor_ratio < 1:
        azimuth_deg = site.frame.heading_deg(*site.centre_lon_lat, covariance.major_angle_rad) % 180
        keys |= {"minor_range_m": float(covariance.minor_range_m), "azimuth_deg": azimuth_deg}
    return keys | {"sill": float(model.sill)} | ({} if spec.is_counted else {"nugget": float(model.nugget)})


def flags_keys(flags: Flags) -> dict[str, Any]:
    keys = {"flagged_above": flags.limit, "flagged_m2": flags.area_m2, "areas": len(flags.areas)}
    return keys | ({} if flags.swept is None else {"swept": flags.swept}) | _count_keys(flags.events)


def _count_keys(count: Count | None) -> dict[str, Any]:
    return {f"events_{name}": value for name, value in count._asdict().items()} if count else {}


def areas_geojson(areas: list[Area], site: Site) -> dict[str, Any]:
    """A FeatureCollection in WGS 84, the largest area first."""
    features = []
    for number, area in enumerate(areas, 1):
        parts = [part for part in shapely.get_parts(area.outline) if part.area]
        outline = shapely.orient_polygons(shapely.transform(shapely.MultiPolygon(parts), site.frame.lon_lat))
        properties = {"area": number, "area_m2": area.outline.area, "peak": area.peak} | _count_keys(area.events)
        features.append({"type": "Feature", "geometry": shapely.geometry.mapping(outline), "properties": properties})
    return {"type": "FeatureCollection", "features": features}
