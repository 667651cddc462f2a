"""`guidance process`: from a table of readings to a levelled map, a dig list and a report, with no survey file."""

import importlib.util
import logging
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from guidance.cli.condition import TABLES, conditioned_readings, make_folder, read_checked, write_measurements
from guidance.cli.export import write_features
from guidance.cli.first_look import TABLES_FOLDER, write_first_survey
from guidance.cli.maps import findings_without_targets, smallest_column, write_csv
from guidance.cli.report import fit_for_report, search_for_report, write_report
from guidance.cli.running import check_output, show, working
from guidance.cli.stored import stored_progress, survey_inputs
from guidance.cli.targets import with_reading, write_dig_list
from guidance.loader.model import build_grid
from guidance.loader.setup import SurveySetup
from guidance.mapping.fits import Fit
from guidance.operator.review import Review
from guidance.sensing.measurements import Measurements
from guidance.targets.findings import Findings
from guidance.util.errors import InputError, needs_extra

_FIRST_TIME_FLAGS = ("crs", "base_station", "pick_nt")
_LEAST_SHARE_ON_SITE = 0.5
_MOST_FITTED_PICKS = 1_000  # a minute or two of fitting

log = logging.getLogger(__name__)


def process(options: Namespace) -> None:
    """Write a survey file into the folder unless it has one, and then all that follows from it and the readings."""
    with needs_extra("report", "process"):
        importlib.import_module("guidance.operator.report.page")
    folder: Path = options.out
    setup = _setup(folder / "survey.toml", options)
    dig_list = folder / "targets.csv"
    check_output(dig_list, *survey_inputs(setup), remedy="rename it, since the dig list is written there")
    seeds = setup.inputs.read_seeds()

    log.info("1 of 5: conditioning the readings")
    setup, counts = _write_tables(setup, options, folder / TABLES_FOLDER)
    dig_list.unlink(missing_ok=True)  # one from an earlier run is not of these tables
    progress = stored_progress(setup)
    measurements = progress.measurements
    written = [setup.config.path]
    if setup.config.conditioning.pick_nt:
        written.append(folder / "picks.csv")
        write_features(setup, "picks", written[-1], progress)

    log.info("2 of 5: fitting and levelling")
    fitted = fit_for_report(setup, measurements)
    for warning in fitted.warnings:
        log.warning(warning)

    log.info("3 of 5: fitting targets")
    search = None
    if _has_too_many_picks(setup, measurements):
        fitted.warnings.append(
            f"there is no dig list, since {len(measurements.picks):,} picks would be slow to fit and may be geology; "
            "raise pick_nt in [conditioning], or let `guidance targets` or `guidance report` fit them all"
        )
        log.warning(fitted.warnings[-1])
    elif search := search_for_report(setup, measurements, seeds):
        for assumption in search.findings.assumptions:
            log.warning(assumption)
        write_dig_list(setup, search.findings, dig_list)
        written.append(dig_list)
    counts["targets"] = len(search.findings.targets) if search else None

    log.info("4 of 5: kriging the map")
    with working("kriging"):
        findings = search.findings if search else findings_without_targets(setup, measurements)
        maps, error_nt = _write_maps(setup, fitted.fit, findings, folder)
    log.info("5 of 5: writing the report")
    with working("drawing the report"):
        write_report(setup, progress, fitted, search, folder / "report.html")

    counts["error_nt"] = error_nt if fitted.is_fitted else None
    review = Review(setup, measurements, fitted.fit).summary(options.json)
    show(counts | review | {"wrote": list(map(str, [*written, *maps, folder / "report.html"]))}, options.json)


def _setup(survey: Path, options: Namespace) -> SurveySetup:
    """The folder's survey, which is written first if it has none. Nothing of the user's is written over."""
    folder = survey.parent
    if not folder.parent.is_dir() or folder.is_file():
        raise InputError(f"{folder}: cannot be made a folder")
    if options.readings.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{folder}: holds the readings; give --out a folder of its own")
    if not survey.exists():
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: is not empty; give --out a new folder")
        with working(f"reading {options.readings}"):
            write_first_survey(survey, options)
        return SurveySetup.load(survey)

    for flag in _FIRST_TIME_FLAGS:
        if getattr(options, flag):
            raise InputError(f"{survey}: exists, so set {flag} there, or give --out a new folder")
    setup = SurveySetup.load(survey)
    journal = setup.config.sections.journal
    tables = folder / TABLES_FOLDER
    is_ours = journal and journal.dir.resolve() == tables.resolve()
    if not is_ours or any(path.name not in TABLES for path in tables.glob("*")):
        raise InputError(f"{survey}: has a journal that `process` did not write; give --out a new folder")
    log.info("going by %s", survey)
    return setup


def _write_tables(setup: SurveySetup, options: Namespace, tables: Path) -> tuple[SurveySetup, dict[str, Any]]:
    """Condition the readings. Any earlier tables stay until the readings have proved good.

    Returns the survey, told whether the readings are gradients, and their counts.
    """
    readings = read_checked(setup, options.readings, options.column, options.second_column)
    setup = with_reading(setup, readings.title, options.second_column)
    measurements, counts = conditioned_readings(setup, readings)
    places = np.reshape([support[:2] for support in measurements.supports], (-1, 2))
    if len(places) and shapely.intersects_xy(setup.site.area, *places.T).mean() < _LEAST_SHARE_ON_SITE:
        raise InputError(f"{options.readings}: lies mostly outside the site of {setup.config.path}; give another --out")
    make_folder(tables)
    write_measurements(setup, measurements, tables)
    return setup, counts


def _has_too_many_picks(setup: SurveySetup, measurements: Measurements) -> bool:
    """Whether to leave the picks unfitted. Fitting only some would give numbers that the whole dig list does not."""
    config = setup.config
    seeks_objects = config.targets.has_smallest or config.targets.seeds or config.model.traits.counts_events
    return len(measurements.picks) > _MOST_FITTED_PICKS and not seeks_objects


def _write_maps(
    setup: SurveySetup, fit: Fit, findings: Findings | None, folder: Path
) -> tuple[list[Path], float | None]:
    """The files written, and the map's expected RMS error. There is a GeoTIFF if its extra is installed."""
    grid = build_grid(setup.config, setup.inputs, fit.cell_m)
    columns = fit.kriged_map(grid.points).columns() | smallest_column(findings, grid.points, grid.cell_m)
    paths = [folder / "map.csv"]
    write_csv(paths[0], setup.site.frame, grid.points, columns)
    if importlib.util.find_spec("rasterio"):
        from guidance.operator.exports.raster import write_geotiff

        paths.append(folder / "map.tif")
        write_geotiff(paths[-1], setup.site.frame, grid, columns)
    return paths, math.sqrt(grid.weights @ columns["variance"]) if setup.config.model.is_in_reading_units else None
