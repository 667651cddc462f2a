"""`guidance check`: find the mistakes in a survey file before going to the site."""

from argparse import Namespace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import shapely

from guidance.cli.running import show
from guidance.cli.stored import stored_progress
from guidance.config.schema import Sections
from guidance.daemon.autopilots import outputs_of
from guidance.loader.problem import naming_survey_file
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings, site_warnings
from guidance.planning.fixed import check_drivable
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.request import PlanRequest
from guidance.protocol.control import check_control
from guidance.protocol.curve import check_keys
from guidance.sensing.conditioning.diurnal import NoRecordsYet
from guidance.site.frame import Frame
from guidance.targets.seeds import Seed

_COMMANDS_THAT_KEEP_THE_SUMMARY_TRUE = {"mark", "observe", "resume"}
_MEANDER_BY_HAND = 'no autopilot is given, and a meander is hard to steer by hand; set style = "straight" in [plan]'


def check(options: Namespace) -> None:
    """Read everything that the sections present refer to, and try the start and the end against the site."""
    setup = SurveySetup.load(options.survey)
    sections = setup.config.sections
    summary = _site_summary(setup)
    warnings: list[str] = []

    if sections.model or sections.plan:
        summary |= _model_summary(setup)
        warnings += setup_warnings(setup)
    else:
        warnings += site_warnings(setup)
    summary |= _smallest_summary(setup)
    if seeds := setup.inputs.read_seeds():
        summary["seeds"] = len(seeds)
        warnings += _seed_warnings(setup, seeds)
    try:
        summary |= _base_station_summary(setup)
    except NoRecordsYet as error:
        warnings.append(f"{error}; `guidance run` would wait for the base station, and correct nothing until then")
    if sections.plan:
        if sections.plan.budget_m:
            summary["budget_m"] = setup.config.budget_m
            summary["line_spacing_m"] = setup.site.area.area / setup.config.budget_m
        with naming_survey_file(setup.config):
            notes = [note for vehicle in setup.fleet or [setup] for note in _check_vehicle(vehicle)]
        warnings += dict.fromkeys(notes)
        if sections.plan.style == "meander" and not (sections.plan.is_fixed or sections.has_autopilot):
            summary["advice"] = _MEANDER_BY_HAND
    if sections.bus.keys:
        check_keys(sections.bus.keys)
    if sections.bus.control:
        check_control(sections.bus.control, sections.bus.keys)
    if sections.journal:
        progress = stored_progress(setup)
        summary["journal_m"] = progress.distance_m
        left_out = {command.command for command in progress.commands} - _COMMANDS_THAT_KEEP_THE_SUMMARY_TRUE
        if left_out:
            warnings.append(f"the journal holds commands that this summary leaves out: {', '.join(sorted(left_out))}")
    outputs_of(setup)  # built only for the errors that it raises
    if sections.fleet:
        summary["fleet"] = [vehicle.name for vehicle in sections.fleet]
    if setup.site.frame.is_georeferenced:
        warnings += _connection_warnings(sections)
    elif sections.gps:
        warnings.append("the site is on a local grid, and `guidance run` needs a georeference")
    show(summary | {"warnings": warnings}, options.json)


def _site_summary(setup: SurveySetup) -> dict[str, Any]:
    site = setup.site
    east, north = site.centre_position
    is_georeferenced = site.frame.is_georeferenced
    summary = {
        "area_m2": site.area.area,
        "parcels": len(shapely.get_parts(site.area)),
        "keep_outs": len(shapely.get_parts(site.keep_outs)),
        "centre": f"longitude {east:.5f}, latitude {north:.5f}" if is_georeferenced else f"x {east:.1f}, y {north:.1f}",
        "frame": _frame_text(site.frame),
        "prior_points": len(setup.prior.rows),
        "weight_points": 0 if setup.inputs.priorities is None else len(setup.inputs.priorities),
    }
    if site.datum_shifts:
        summary["datum"] = "; ".join(shift.summary for shift in site.datum_shifts)
    section = setup.config.sections.site
    if section and (section.events or section.tracks):
        summary["events"] = len(setup.prior.events)
        summary["track_points"] = len(setup.prior.tracks)
    return summary


def _frame_text(frame: Frame) -> str:
    """What the site's metres are measured in: a projection of its own, the one that was given, or a local grid."""
    return "azimuthal equidistant about the centre, on WGS84" if frame.is_local else frame.definition


def _smallest_summary(setup: SurveySetup) -> dict[str, Any]:
    """What follows from the smallest object of interest, if one is stated."""
    derived = setup.config.derived
    if derived is None:
        return {}
    return {"smallest_am2": derived.moment_am2, "swath_m": derived.swath_m, "least_pick_nt": derived.pick_nt}


def _seed_warnings(setup: SurveySetup, seeds: list[Seed]) -> list[str]:
    outside = [seed.name for seed in seeds if not shapely.intersects_xy(setup.site.area, seed.x_m, seed.y_m)]
    if not outside:
        return []
    return [f"seeds off the site or in a keep-out: {len(outside)} of {len(seeds)}, of which the first is {outside[0]}"]


def _base_station_summary(setup: SurveySetup) -> dict[str, Any]:
    station = setup.inputs.read_base_station()
    if station is None:
        return {}
    first, last = (datetime.fromtimestamp(unix_s, UTC) for unix_s in station.times_unix_s[[0, -1]])
    return {"base_station": f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"}


def _model_summary(setup: SurveySetup) -> dict[str, Any]:
    model = setup.model
    section = setup.config.model
    summary: dict[str, Any] = {"kind": section.kind, "learn": section.is_learned}
    if not section.is_learned:
        summary["covariance"] = model.covariance.family
        summary["range_m"] = model.covariance.range_m
        summary["neighbourhood_m"] = model.neighbourhood_m
    return summary | {"support_m": model.support_m, "cell_m": setup.grid.cell_m, "cells": len(setup.grid.points)}


def _check_vehicle(setup: SurveySetup) -> list[str]:
    """Return the notes on a vehicle's start. Raise ImpossibleRequest unless it can begin, end, and drive any design."""
    free_space = check_drivable(setup.problem)
    if not setup.config.vehicle.start:
        return []
    builder = RouteBuilder(setup.problem, free_space, PlanRequest(setup.start, setup.config.budget_m, 0.0))
    builder.check_budget(setup.config.budget_m)
    return [note.text for note in builder.notes]


def _connection_warnings(sections: Sections) -> list[str]:
    """Return a warning for each vehicle that has no address, and for each serial port that is absent."""
    warnings = [
        f"{vehicle.name} has no address, which `guidance run` needs"
        for vehicle in sections.fleet
        if not vehicle.address
    ]
    receiver = None if sections.gps and sections.gps.is_from_autopilot else sections.gps
    for device in (receiver, sections.magnetometer, sections.nmea_out, sections.mavlink):
        if device and "://" not in device.port and not Path(device.port).exists():
            warnings.append(f"port {device.port} is not there at the moment")
    return warnings
