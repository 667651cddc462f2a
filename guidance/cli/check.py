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
from guidance.loader.setup import Job
from guidance.planning.fixed import check_drivable
from guidance.planning.paths.builder import Course
from guidance.planning.problem import Request


def check(options: Namespace) -> None:
    """Read everything that the sections present refer to, and try the start and the end against the site."""
    job = Job(options.survey)
    sections, site = job.sections, job.site
    warnings: list[str] = []
    lon, lat = site.centre_lon_lat
    summary: dict[str, Any] = {
        "area_m2": site.area.area,
        "parcels": len(shapely.get_parts(site.area)),
        "keep_outs": len(shapely.get_parts(site.keep_outs)),
        "centre": f"longitude {lon:.5f}, latitude {lat:.5f}",
        "frame": "local" if site.frame.is_local else site.frame.definition,
        "prior_points": len(job.earlier.prior),
        "weight_points": 0 if job.priorities is None else len(job.priorities),
    }
    if sections.site and (sections.site.events or sections.site.tracks):
        summary |= {"events": len(job.earlier.events), "track_points": len(job.earlier.tracks)}
    if sections.model or sections.plan:
        model, is_learned = job.model, job.settings.is_learned
        summary |= {"kind": job.settings.kind, "learn": is_learned}
        if not is_learned:
            summary |= {"covariance": model.covariance.family, "range_m": model.covariance.range_m}
            summary["neighbourhood_m"] = model.neighbourhood_m
        summary |= {"support_m": model.support_m, "cell_m": job.grid.cell_m, "cells": len(job.grid.points)}
        warnings += job.warnings
    else:
        warnings += job.earlier.warnings
    if station := job.base_station():
        times = (datetime.fromtimestamp(at_s, UTC) for at_s in station.times_unix_s[[0, -1]])
        summary["base_station"] = "{:%Y-%m-%d %H:%M} to {:%Y-%m-%d %H:%M} UTC".format(*times)
    if sections.plan and sections.plan.budget_m:
        summary |= {"budget_m": job.budget_m, "line_spacing_m": site.area.area / job.budget_m}
    if sections.plan:
        with job.blamed():
            warnings += dict.fromkeys(note for own in job.fleet or [job] for note in _tried(own))
    if sections.bus.keys:
        check_keys(sections.bus.keys)
    if sections.bus.control:
        check_control(sections.bus.control, sections.bus.keys)
    if sections.journal:
        progress = stored_progress(job)
        summary["journal_m"] = progress.distance_m
        if orders := sorted({it.command for it in progress.commands} - {"mark", "observe", "resume"}):
            warnings.append(f"the journal holds commands that this summary leaves out: {', '.join(orders)}")
    outputs_of(job)
    if sections.fleet:
        summary["fleet"] = [it.name for it in sections.fleet]
        warnings += [f"{it.name} has no address, which `guidance run` needs" for it in sections.fleet if not it.address]
    for section in (sections.gps, sections.magnetometer, sections.nmea_out, sections.mavlink):
        if section and "://" not in section.port and not Path(section.port).exists():
            warnings.append(f"port {section.port} is not there at the moment")
    show(summary | {"warnings": warnings}, options.json)


def _tried(job: Job) -> tuple[str, ...]:
    """Raises ImpossibleRequest unless the vehicle can begin, end, and drive any fixed design."""
    terrain = check_drivable(job.brief)
    if not job.vehicle.start:
        return ()
    course = Course(job.brief, terrain, Request(job.start, job.budget_m, 0.0))
    course.check_budget(job.budget_m)
    return course.notes
