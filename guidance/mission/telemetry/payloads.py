"""The bodies that describe a pick, the model, the flagged areas and the site."""

import numpy as np
import shapely

from guidance.kriging.model import Model
from guidance.loader.setup import SurveySetup
from guidance.mapping.areas import Flags
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.summaries import areas_geojson, flags_keys, model_keys
from guidance.protocol.outbox import Body
from guidance.sensing.picks import Pick
from guidance.site.boundary import Site
from guidance.site.frame import Frame

_MOST_CORNERS = 4_000


def pick_body(pick: Pick, frame: Frame) -> Body:
    lon, lat = frame.lon_lat(np.array([pick[:2]]))[0].tolist()
    text = f"pick {pick.number}: {pick.amplitude_nt:+.3g} nT, {pick.width_m:.1f} m wide, at {lat:.6f}, {lon:.6f}"
    sizes = {"amplitude_nt": pick.amplitude_nt, "width_m": pick.width_m}
    return {"kind": "pick", "source": "magnetometer", "text": text, "pick": pick.number, "lat": lat, "lon": lon} | sizes


def model_body(spec: ModelSpec, model: Model, site: Site, rows: int, checks: dict[str, float] | None) -> Body:
    return {"kind": spec.kind} | model_keys(spec, model, site) | {"fitted_to": rows, "cross_validation": checks}


def areas_body(flags: Flags, site: Site) -> Body:
    return flags_keys(flags) | {"geojson": areas_geojson(flags.areas, site)}


def site_body(setup: SurveySetup) -> Body:
    settings = setup.config.model
    return {
        "name": setup.config.name,
        "boundary": _outlines(setup.site.area, setup.site.frame),
        "keep_outs": _outlines(setup.site.keep_outs, setup.site.frame),
        "kind": settings.kind,
        "threshold": settings.threshold,
        "log": settings.log,
        "unit": setup.config.unit,
        "turn_radius_m": setup.problem.turn_radius_m,
        "allowance_m": setup.problem.allowance_m,
    }


def _outlines(shape: shapely.Geometry, frame: Frame) -> list[list[list[float]]]:
    """Closed rings of lon, lat."""
    tolerance_m = 0.01
    while shapely.get_num_coordinates(shape) > _MOST_CORNERS and tolerance_m < shape.length / _MOST_CORNERS:
        shape, tolerance_m = shape.simplify(tolerance_m), 2 * tolerance_m
    return [
        frame.lon_lat(shapely.get_coordinates(ring)).tolist() for ring in shapely.get_rings(shapely.get_parts(shape))
    ]
