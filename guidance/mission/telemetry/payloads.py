"""Build the messages that describe a pick, the site, the model and the flagged areas."""

import numpy as np
import shapely

from guidance.loader.setup import SurveySetup
from guidance.loader.targets import reading_of
from guidance.mapping.areas import Flags
from guidance.mapping.summaries import areas_geojson, flags_keys, model_keys
from guidance.mission.live_map import LiveMap
from guidance.protocol.topics import AreasUpdate, Event, EventKind, ModelUpdate, Place, SiteUpdate
from guidance.sensing.picks import Pick
from guidance.sensing.sensor_input import MAGNETOMETER
from guidance.site.boundary import Site
from guidance.site.frame import Frame
from guidance.util.arrays import Floats

_MOST_CORNERS = 4_000


def places(points: Floats, frame: Frame) -> list[Place]:
    """Points of the site's frame, as they are published."""
    return [{"lat": lat, "lon": lon} for lon, lat in frame.lon_lat(points).tolist()]


def pick_event(pick: Pick, frame: Frame, unit: str) -> Event:
    """The event that announces a pick. `unit` is that of the readings."""
    (place,) = places(np.array([(pick.x_m, pick.y_m)]), frame)
    size = f"{pick.amplitude_nt:+.3g} {unit}, {pick.width_m:.1f} m wide"
    where = (
        f"{place['lat']:.6f}, {place['lon']:.6f}" if frame.is_georeferenced else f"x {pick.x_m:.2f}, y {pick.y_m:.2f}"
    )
    text = f"pick {pick.number}: {size}, at {where}"
    details = {"pick": pick.number, **place, "amplitude_nt": pick.amplitude_nt, "width_m": pick.width_m}
    return Event(EventKind.PICK, MAGNETOMETER, text, details)


def site_update(setup: SurveySetup) -> SiteUpdate:
    """The site as the survey file gives it, before any command."""
    config = setup.config
    return SiteUpdate(
        name=config.name,
        boundary=_rings(setup.site.area, setup.site.frame),
        keep_outs=_rings(setup.site.keep_outs, setup.site.frame),
        kind=config.model.kind,
        threshold=config.model.threshold,
        log=config.model.log,
        unit=config.unit,
        turn_radius_m=setup.problem.turn_radius_m,
        margin_m=setup.problem.margin_m,
        allowance_m=setup.problem.allowance_m,
        commands=[],
        reading=reading_of(config),
    )


def model_update(setup: SurveySetup, live_map: LiveMap) -> ModelUpdate:
    """The model that the live map uses now."""
    parameters = model_keys(setup.spec, live_map.kriged_map.model, setup.site)
    levelling = live_map.latest_refit.levelling if live_map.latest_refit else None
    return ModelUpdate(setup.config.model.kind, parameters, live_map.fitted_rows, live_map.cross_validation, levelling)


def areas_update(flags: Flags, site: Site) -> AreasUpdate:
    """The flagged ground."""
    return AreasUpdate(flags_keys(flags), areas_geojson(flags.areas, site))


def _rings(shape: shapely.Geometry, frame: Frame) -> list[list[list[float]]]:
    """Closed rings of lon, lat, simplified until they are few enough to send."""
    tolerance_m = 0.01
    while shapely.get_num_coordinates(shape) > _MOST_CORNERS and tolerance_m < shape.length / _MOST_CORNERS:
        shape = shape.simplify(tolerance_m)
        tolerance_m *= 2
    rings = shapely.get_rings(shapely.get_parts(shape))
    return [frame.lon_lat(shapely.get_coordinates(ring)).tolist() for ring in rings]
