"""`guidance map`."""

import json
import logging
from argparse import Namespace
from typing import Any

import numpy as np

from guidance.cli.running import check_output, show
from guidance.cli.stored import stored_fit, survey_inputs
from guidance.kriging.fitting.selection import NINETY_PERCENT_SIGMAS
from guidance.loader.model import build_grid
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.mapping.areas import flags, is_dug
from guidance.mapping.finite_domain import finite_domain
from guidance.mapping.fits import Fit, misfits
from guidance.mapping.maps import CountMap, KrigedMap
from guidance.mapping.summaries import areas_geojson, flags_keys
from guidance.site.tables import position_columns, write_table
from guidance.util.arrays import Floats
from guidance.util.errors import InputError, needs_extra
from guidance.util.text import write_text

RASTER_SUFFIXES = (".tif", ".tiff")

log = logging.getLogger(__name__)


def krige(options: Namespace) -> None:
    setup = SurveySetup.load(options.survey)
    frame, settings = setup.site.frame, setup.config.model
    check_output(options.out, options.at, *survey_inputs(setup), suffixes=(".csv", *RASTER_SUFFIXES))
    is_raster = options.out.suffix.lower() in RASTER_SUFFIXES
    if is_raster and options.at:
        raise InputError(f"{options.out}: a GeoTIFF is a grid over the site; leave out --at, or write a .csv")
    if is_raster:
        with needs_extra("export", "a GeoTIFF"):
            from guidance.operator.exports.raster import write_geotiff
    has_flags = setup.spec.has_flags
    if options.areas:
        check_output(options.areas, *survey_inputs(setup), suffixes=(".geojson", ".json"))
    if options.areas and not has_flags:
        raise InputError(f"{setup.config.path}: --areas needs a threshold in [model], or another kind")
    if options.finite_domain and (setup.spec.is_counted or options.areas):
        raise InputError(
            f'{setup.config.path}: --finite-domain is for the kinds "field" and "exceedance", without --areas'
        )
    if options.finite_domain and setup.spec.given_rate is not None:
        raise InputError(
            f"{setup.config.path}: --finite-domain takes the mean from nearby data; remove mean from [model]"
        )
    fit, coverage = stored_fit(setup, settings.is_learned)
    for warning in [*setup_warnings(setup), *(note.text for note in misfits(setup.spec, fit.model, fit.rows))]:
        log.warning(warning)
    if settings.is_learned:
        log.info("fitted model: %s, range %.6g m", fit.model.covariance.family, fit.model.covariance.range_m)
    needs_flags = has_flags and not options.finite_domain and (options.areas or options.json or not options.at)
    grid = (
        build_grid(setup.config, setup.inputs, fit.model.covariance.minor_range_m / 10)
        if needs_flags or not options.at
        else None
    )
    points = grid.points if grid and not options.at else setup.inputs.read_table(options.at)
    if not len(points):
        raise InputError(f"{options.at}: has no rows")

    kriged_map = fit.kriged_map(points)
    if not fit.spec.is_counted and len(kriged_map.kriging.supports) < len(fit.rows):
        log.info(
            "%d points were too dense to solve, and were averaged into %d",
            len(fit.rows),
            len(kriged_map.kriging.supports),
        )
    values = _finite_columns(fit, kriged_map, points) if options.finite_domain else _columns(fit, kriged_map)
    if is_raster and grid:
        write_geotiff(options.out, frame, grid, values)
    else:
        values = dict(zip("xy", frame.to_table(points).T, strict=True)) | values
        write_table(options.out, position_columns(frame, points) | {name: (it, "%.12g") for name, it in values.items()})
    log.info("%s: %d places kriged from %d points", options.out, len(points), len(fit.rows))

    summary: dict[str, Any] = {}
    if grid and needs_flags:
        found = flags(fit, fit.kriged_map(grid.points) if options.at else kriged_map, grid, setup.site.area, coverage)
        summary = flags_keys(found)
        if options.areas:
            write_text(options.areas, json.dumps(areas_geojson(found.areas, setup.site)))
    if summary or options.json:
        show(summary, options.json)


def _columns(fit: Fit, kriged_map: KrigedMap) -> dict[str, Floats]:
    columns, chance = {"mean": kriged_map.mean(), "variance": kriged_map.variance()}, kriged_map.chance()
    if isinstance(kriged_map, CountMap):
        mean, variance = kriged_map.latent_moments()
        reach, rate = NINETY_PERCENT_SIGMAS * np.sqrt(variance), fit.spec.link.rate
        columns |= {"low_90": rate(mean - reach), "high_90": rate(mean + reach)}
        columns |= {"hidden_mean": mean, "hidden_variance": variance}
    if chance is not None:
        columns |= {"chance": chance} if fit.spec.kind != "risk" else {}
        columns["dig"] = is_dug(chance, fit.spec.settings.reliability).astype(float)
    return columns


def _finite_columns(fit: Fit, kriged_map: KrigedMap, points: Floats) -> dict[str, Floats]:
    mean, variance = finite_domain(fit.model, fit.rows, points)
    if fit.spec.kind == "field":
        return {"mean": mean, "variance": variance}
    chance = (mean.clip(0) + kriged_map.doubt()).clip(0, 1)
    is_flagged = is_dug(chance, fit.spec.settings.reliability)
    return {"mean": mean.clip(0, 1), "variance": variance, "chance": chance, "dig": is_flagged.astype(float)}
