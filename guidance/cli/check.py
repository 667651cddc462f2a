"""`guidance check`."""

from argparse import Namespace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import shapely

from guidance.cli.running import show
from guidance.cli.stored import stored_progress
from guidance.daemon.autopilots import outputs_of
from guidance.daemon.control import check_control
from guidance.daemon.curve import check_keys
from guidance.loader.problem import naming_survey_file
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.planning.fixed import check_drivable
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.request import PlanRequest


def check(options: Namespace) -> None:
    """Read everything that the sections present refer to, and try the start and the end against the site."""
    setup = SurveySetup.load(options.survey)
    sections, site = setup.config.sections, setup.site
    warnings: list[str] = []
    lon, lat = site.centre_lon_lat
    summary: dict[str, Any] = {
        "area_m2": site.area.area,
        "parcels": len(shapely.get_parts(site.area)),
        "keep_outs": len(shapely.get_parts(site.keep_outs)),
        "centre": f"longitude {lon:.5f}, latitude {lat:.5f}",
        "frame": "local" if site.frame.is_local else site.frame.definition,
        "prior_points": len(setup.prior.prior),
        "weight_points": 0 if setup.inputs.priorities is None else len(setup.inputs.priorities),
    }
    if sections.site and (sections.site.events or sections.site.tracks):
        summary |= {"events": len(setup.prior.events), "track_points": len(setup.prior.tracks)}
    if sections.model or sections.plan:
        model, is_learned = setup.model, setup.config.model.is_learned
        summary |= {"kind": setup.config.model.kind, "learn": is_learned}
        if not is_learned:
            summary |= {"covariance": model.covariance.family, "range_m": model.covariance.range_m}
            summary["neighbourhood_m"] = model.neighbourhood_m
        summary |= {"support_m": model.support_m, "cell_m": setup.grid.cell_m, "cells": len(setup.grid.points)}
        warnings += setup_warnings(setup)
    else:
        warnings += setup.prior.warnings
    if station := setup.inputs.read_base_station():
        times = (datetime.fromtimestamp(at_s, UTC) for at_s in station.times_unix_s[[0, -1]])
        summary["base_station"] = "{:%Y-%m-%d %H:%M} to {:%Y-%m-%d %H:%M} UTC".format(*times)
    if sections.plan and sections.plan.budget_m:
        summary |= {"budget_m": setup.config.budget_m, "line_spacing_m": site.area.area / setup.config.budget_m}
    if sections.plan:
        with naming_survey_file(setup.config):
            warnings += dict.fromkeys(note for own in setup.fleet or [setup] for note in _tried(own))
    if sections.bus.keys:
        check_keys(sections.bus.keys)
    if sections.bus.control:
        check_control(sections.bus.control, sections.bus.keys)
    if sections.journal:
        progress = stored_progress(setup)
        summary["journal_m"] = progress.distance_m
        if orders := sorted({it.command for it in progress.commands} - {"mark", "observe", "resume"}):
            warnings.append(f"the journal holds commands that this summary leaves out: {', '.join(orders)}")
    outputs_of(setup)
    if sections.fleet:
        summary["fleet"] = [it.name for it in sections.fleet]
        warnings += [f"{it.name} has no address, which `guidance run` needs" for it in sections.fleet if not it.address]
    for section in (sections.gps, sections.magnetometer, sections.nmea_out, sections.mavlink):
        if section and "://" not in section.port and not Path(section.port).exists():
            warnings.append(f"port {section.port} is not there at the moment")
    show(summary | {"warnings": warnings}, options.json)


def _tried(setup: SurveySetup) -> tuple[str, ...]:
    """Raises ImpossibleRequest unless the vehicle can begin, end, and drive any fixed design."""
    free_space = check_drivable(setup.problem)
    if not setup.config.vehicle.start:
        return ()
    builder = RouteBuilder(setup.problem, free_space, PlanRequest(setup.start, setup.config.budget_m, 0.0))
    builder.check_budget(setup.config.budget_m)
    return tuple(note.text for note in builder.notes)
