"""`guidance map`: krige the prior and the journalled data, over the site or at given places."""

import csv
import io
import json
import logging
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from guidance.cli.findings import stored_findings
from guidance.cli.running import check_output, show
from guidance.cli.stored import stored_fit, stored_progress, survey_inputs
from guidance.config.kinds import KINDS
from guidance.levelling import wording
from guidance.loader.model import build_grid
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.mapping.areas import Area, flags
from guidance.mapping.finite_domain import finite_domain
from guidance.mapping.fits import Fit
from guidance.mapping.kinds import spec_class
from guidance.mapping.maps import KrigedMap
from guidance.mapping.summaries import areas_geojson, areas_rows, flags_keys
from guidance.operator.report.smallest import SmallestMap, fine_cell_m, smallest_band
from guidance.sensing.measurements import Measurements
from guidance.site.boundary import Site
from guidance.site.frame import Frame
from guidance.site.grid import Grid
from guidance.site.tables import position_columns, write_table
from guidance.targets.findings import Findings
from guidance.util.arrays import Floats
from guidance.util.errors import InputError, needs_extra
from guidance.util.text import write_text

_RASTER_SUFFIXES = (".tif", ".tiff")

_RasterWriter = Callable[[Path, Frame, Grid, dict[str, Floats]], None]

log = logging.getLogger(__name__)


def krige(options: Namespace) -> None:
    """Write the map as a table or a GeoTIFF. If it flags ground, print the totals, and write the areas if asked to."""
    setup = SurveySetup.load(options.survey)
    frame = setup.site.frame
    check_output(options.out, options.at, *survey_inputs(setup), suffixes=(".csv", *_RASTER_SUFFIXES))
    write_raster = _raster_writer(options)
    _check_options(setup, options)
    measurements = stored_progress(setup).measurements
    fit, coverage = stored_fit(setup, setup.config.model.is_learned, options.finite_domain, measurements)
    _log_model(setup, fit)

    wants_flags = options.areas or options.json or not options.at
    needs_flags = wants_flags and setup.spec.has_flags and not options.finite_domain
    grid = None
    if needs_flags or not options.at:
        grid = build_grid(setup.config, setup.inputs, options.cell_m or fit.cell_m, is_exact=bool(options.cell_m))
    points = grid.points if grid and not options.at else setup.inputs.read_table(options.at)
    if not len(points):
        raise InputError(f"{options.at}: has no rows")

    kriged_map = fit.kriged_map(points)
    _log_averaging(fit, kriged_map)
    if options.finite_domain:
        columns = kriged_map.finite_domain_columns(*finite_domain(fit.model, fit.rows, points))
    else:
        columns = kriged_map.columns()
    needs_targets = needs_flags and setup.config.model.traits.counts_events
    findings = stored_findings(setup, measurements) if needs_targets else findings_without_targets(setup, measurements)
    columns |= smallest_column(findings, points, grid.cell_m if grid and not options.at else 0.0)
    if findings and grid and not options.at and grid.cell_m > 2 * (fine_m := fine_cell_m(findings, setup.site.area)):
        log.info("smallest_am2 is the worst in each %.2g m cell; --cell-m %.2g shows the lanes", grid.cell_m, fine_m)
    if write_raster and grid:
        write_raster(options.out, frame, grid, columns)
    else:
        write_csv(options.out, frame, points, columns)
    log.info("%s: %d places kriged from %d points", options.out, len(points), len(fit.rows))

    if grid and not options.at and setup.config.model.is_in_reading_units:
        error_nt = math.sqrt(grid.weights @ columns["variance"])
        log.info("cells of %.3g m, with an expected RMS error of %.3g %s", grid.cell_m, error_nt, setup.config.unit)

    summary: dict[str, Any] = {}
    if grid and needs_flags:
        site_map = fit.kriged_map(grid.points) if options.at else kriged_map
        flagged = flags(fit, site_map, grid, setup.site.area, coverage, findings if needs_targets else None)
        summary = flags_keys(flagged)
        if options.areas:
            _write_areas(options.areas, flagged.areas, setup.site)
    if findings and wants_flags:
        summary |= seen_keys(setup, findings)
    if summary or options.json:
        show(summary, options.json)


def findings_without_targets(setup: SurveySetup, measurements: Measurements) -> Findings | None:
    """A journal's findings with no dipole fitted. They are enough for the map of the smallest object."""
    return stored_findings(setup, replace(measurements, picks=[]))


def smallest_column(findings: Findings | None, points: Floats, cell_m: float) -> dict[str, Floats]:
    """The column that findings add to a map: for the worst place in each cell, or with no cell for the points."""
    return {"smallest_am2": smallest_band(findings, points, cell_m)} if findings else {}


def seen_keys(setup: SurveySetup, findings: Findings) -> dict[str, float]:
    """A stated smallest object, its measured swath, and the share of the site in which it would have been seen."""
    derived = setup.config.derived
    if not (derived and derived.moment_am2):
        return {}
    grid = build_grid(setup.config, setup.inputs, fine_cell_m(findings, setup.site.area))
    share = SmallestMap(findings, grid).seen_share(derived.moment_am2)
    swath_m = findings.usual_swath_m(derived.moment_am2)
    return {"smallest_am2": derived.moment_am2, "swath_m": swath_m, "smallest_seen_share": share}


def _raster_writer(options: Namespace) -> _RasterWriter | None:
    """What writes --out if that is a GeoTIFF. A missing extra is reported now, before the slow work."""
    if options.out.suffix.lower() not in _RASTER_SUFFIXES:
        return None
    if options.at:
        raise InputError(f"{options.out}: a GeoTIFF is a grid over the site; leave out --at, or write a .csv")
    with needs_extra("export", "a GeoTIFF"):
        from guidance.operator.exports.raster import write_geotiff
    return write_geotiff


def _check_options(setup: SurveySetup, options: Namespace) -> None:
    """Raise InputError if --areas or --finite-domain does not go with the model."""
    path = setup.config.path
    spec = setup.spec
    if options.areas:
        check_output(options.areas, options.at, *survey_inputs(setup), suffixes=(".geojson", ".json", ".csv"))
        if options.areas.suffix.lower() != ".csv":
            setup.site.frame.need_georeference(f"{options.areas}: GeoJSON")
        elif options.areas.resolve() == options.out.resolve():
            raise InputError(f"{options.areas}: is also --out; choose another name")
        if not spec.has_flags:
            raise InputError(f"{path}: --areas needs a threshold in [model], or another kind")
    if options.cell_m and options.at:
        raise InputError("--cell-m is for a grid over the site; leave out --at")
    if not options.finite_domain:
        return
    if spec.is_counted or options.areas:
        kinds = " and ".join(f'"{kind}"' for kind in KINDS if not spec_class(kind).is_counted)
        raise InputError(f"{path}: --finite-domain is for the kinds {kinds}, without --areas")
    if setup.config.model.given_mean is not None:
        raise InputError(f"{path}: --finite-domain takes the mean from nearby data; remove mean from [model]")


def _log_model(setup: SurveySetup, fit: Fit) -> None:
    misfits = [note.text for note in setup.spec.misfits(fit.model, fit.rows) + fit.doubts()]
    for warning in setup_warnings(setup) + misfits:
        log.warning(warning)
    for finding in wording.findings(fit.levelling, setup.config.unit) if fit.levelling else ():
        log.info("%s", finding)
    if parts := fit.model.parts:
        ranges_m = parts.local_range_m, parts.regional_range_m
        log.info("fitted model: a local part of varying amplitude, range %.4g m, and a regional, %.4g m", *ranges_m)
    elif setup.config.model.is_learned:
        log.info("fitted model: %s, range %.6g m", fit.model.covariance.family, fit.model.covariance.range_m)


def _log_averaging(fit: Fit, kriged_map: KrigedMap) -> None:
    supports = len(kriged_map.kriging.supports)
    if not fit.spec.is_counted and supports < len(fit.rows):
        log.info("%d points were too dense to solve, and were averaged into %d", len(fit.rows), supports)


def _write_areas(path: Path, areas: list[Area], site: Site) -> None:
    if path.suffix.lower() != ".csv":
        write_text(path, json.dumps(areas_geojson(areas, site)))
        return
    rows = areas_rows(areas, site)
    table = io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]) if rows else ["area", "area_m2", "peak", "wkt"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, table.getvalue())


def write_csv(path: Path, frame: Frame, points: Floats, columns: dict[str, Floats]) -> None:
    """Write a map's columns, after the places that they are for."""
    x, y = frame.to_table(points).T
    formatted = {name: (values, "%.12g") for name, values in ({"x": x, "y": y} | columns).items()}
    write_table(path, position_columns(frame, points) | formatted)
