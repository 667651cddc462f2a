"""What each `guidance-sim` subcommand does."""

import contextlib
import json
import logging
import math
import signal
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.links import Link
from guidance.cli.running import check_output, show
from guidance.cli.stored import survey_inputs
from guidance.config.devices import MavlinkSection, NmeaOutSection
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.planning.route import Route
from guidance.protocol.topics import GuidanceState
from guidance.site.boundary import Site
from guidance.site.tables import position_columns, write_table
from guidance.util.errors import InputError, needs_extra
from sim import demo as example
from sim.autopilots import NmeaAutopilot
from sim.bench import Bench
from sim.closed_loop import ClosedLoop
from sim.fleet import FleetLoop
from sim.outlets import far_end
from sim.rig import Rig
from sim.scores import decision_scores, pick_scores, stated_scores

_TAKE_OFF_M = 10.0

log = logging.getLogger(__name__)


def demo(options: Namespace) -> None:
    """Guide a simulated vehicle over the example site with the real daemon."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the daemon is stopped too
    show(example.demo(options.out, options.speedup), as_json=False)


def vehicle(options: Namespace) -> None:
    """Play the vehicle and its sensors for a running daemon, until the survey is done or this is interrupted."""
    setup = _setup(options)
    setup.site.frame.need_georeference(f"{setup.config.path}: a vehicle for the daemon")
    bench = Bench(setup, options.gps_port, options.magnetometer_port)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        _fit_autopilot(bench, setup, options, stack)
        epochs = stack.enter_context(contextlib.closing(bench.run(options.speedup)))
        logged = None
        while bench.steer.state is not GuidanceState.DONE or bench.rig.driver.will_drive_on:
            next(epochs)
            if bench.steer.summary != logged:
                logged = bench.steer.summary
                log.info("at %.0f m, %s", bench.rig.vehicle.distance_m, logged)
    if options.track:
        bench.rig.write_track(options.track)


def drive(options: Namespace) -> None:
    """Rehearse a survey faster than real time, and print how it went."""
    setup = _setup(options).rehearsed()
    is_whole_fleet = setup.fleet and not setup.config.vehicle.name
    show(_drive_fleet(setup, options) if is_whole_fleet else _drive_one(setup, options), options.json)


def study(options: Namespace) -> None:
    """Run the cases of a study that are still to do, and summarise them all."""
    with needs_extra("study", "study"):
        from sim.study import summary
        from sim.study.running import results
        from sim.study.settings import Setting

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = options.out or options.study.with_name(f"{options.study.stem}-results")
    log.info("if this is stopped, the same command goes on from where it was")
    rows = results(Setting.read(options.study), folder, options.jobs, options.dask)
    medians = summary.summarised(rows)
    summary.write_csv(folder / "results.csv", rows)
    summary.write_csv(folder / "medians.csv", medians)
    summary.plot(folder / "plot.png", rows)
    log.info("%s: holds results.csv, medians.csv and plot.png", folder)
    print(json.dumps(medians) if options.json else summary.table(medians))


def _setup(options: Namespace) -> SurveySetup:
    setup = SurveySetup.load(options.survey)
    if options.track:
        check_output(options.track, *survey_inputs(setup))
    return setup


def _fit_autopilot(bench: Bench, setup: SurveySetup, options: Namespace, stack: contextlib.ExitStack) -> None:
    """Give the bench the autopilot that was asked for. One that is to supply the position need not be asked for."""
    config = setup.config
    supplies_position = config.need(config.sections.gps, "[gps]").is_from_autopilot
    kind = options.autopilot or ("mavlink" if supplies_position else None)
    if supplies_position and (kind == "nmea" or options.gps_port):
        raise InputError(f'{config.path}: [gps] port: "mavlink" does not go with --autopilot nmea or --gps-port')
    if kind and bench.rig.settings.reaction_s:
        raise InputError(f"{config.path}: [sim] reaction_s: is a person's, and does not go with an autopilot")
    if options.wp_speed_mps and kind != "mavlink":
        raise InputError("--wp-speed-mps goes with --autopilot mavlink")
    if kind == "nmea":
        section = config.need(config.sections.nmea_out, "[nmea_out]")
        bench.autopilot = NmeaAutopilot(stack.enter_context(_autopilot_end(section, options)))
    elif kind:
        with needs_extra("mavlink", f"--autopilot {kind}"):
            from sim.ardupilot import Copter, Rover
        link = stack.enter_context(_autopilot_end(config.need(config.sections.mavlink, "[mavlink]"), options))
        ardupilot = Copter(link) if kind == "mavlink-copter" else Rover(link, options.wp_speed_mps or math.inf)
        if isinstance(ardupilot, Copter):
            ardupilot.take_off(_TAKE_OFF_M)
        bench.autopilot = ardupilot
        bench.send_position = ardupilot.send_position if supplies_position else None


def _autopilot_end(section: NmeaOutSection | MavlinkSection, options: Namespace) -> contextlib.closing[Link]:
    return far_end(section.port, options.autopilot_port, section.baud, "--autopilot-port", not section.listen)


def _drive_one(setup: SurveySetup, options: Namespace) -> dict[str, Any]:
    folder = options.journal
    if folder and folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder}: is not empty, and a rehearsal must not mix with other data")
    with Journal(folder, setup.site, is_durable=False) if folder else contextlib.nullcontext() as journal:
        loop = ClosedLoop(setup, journal=journal)
        try:
            loop.run()
        finally:  # the track of a rehearsal that went wrong is the one most wanted
            if options.track and loop.rig.vehicle.distance_m:
                loop.rig.write_track(options.track)
    if journal:
        journal.check_written()
    return _scores(setup, loop)


def _scores(setup: SurveySetup, loop: ClosedLoop) -> dict[str, Any]:
    config = setup.config
    rig = loop.rig
    live_map = loop.survey.mission.live_map
    magnetometer = config.sections.magnetometer
    is_gradient = magnetometer is not None and magnetometer.is_gradiometer
    # Prior data is not of the simulated field, so a map that holds any cannot be compared with the truth.
    is_comparable = len(live_map.kriging.supports) > 0 and not len(setup.prior.rows) and not is_gradient
    is_of_field = config.model.is_in_reading_units and not config.conditioning.background_m
    rmse_nt = rig.map_rmse_nt(setup.grid.points, live_map.kriging.mean()) if is_comparable and is_of_field else None
    scores = {
        "stopped": loop.steer.reason,
        "distance_m": rig.vehicle.distance_m,
        "time_s": rig.time_s,
        **_strayed(setup.site, [rig]),
        "mean_variance": live_map.kriging.mean_variance,
        "error_nt": loop.survey.mission.error_nt,
        "target_error_nt": config.plan.target_error_nt,
        "map_rmse_nt": rmse_nt,
        "routes": loop.survey.mission.route_manager.routes,
    }
    if config.conditioning.pick_nt:
        scores |= pick_scores(rig.world, loop.picks.values())
    chance = live_map.kriged_map.chance()
    if chance is not None and is_comparable:
        scores |= decision_scores(setup, rig.world, rig.settings.background_nt, chance)
        scores |= stated_scores(setup, live_map.dataset.rows(), chance)
    if config.plan.sweep and config.vehicle.swath_m:
        scores["exhaustive_m"] = setup.site.area.area / config.vehicle.swath_m
    return scores


def _drive_fleet(setup: SurveySetup, options: Namespace) -> dict[str, Any]:
    if options.journal:
        raise InputError(f"{setup.config.path}: --journal is for one vehicle; give its name in [vehicle]")
    fleet = FleetLoop(setup)
    rigs = [loop.rig for loop in fleet.loops]
    try:
        fleet.run()
    finally:
        if options.track:
            _write_tracks(options.track, setup.site, rigs)
    return {
        "names": [entry.name for entry in setup.config.sections.fleet],
        "stopped": [loop.steer.reason for loop in fleet.loops],
        "distances_m": [rig.vehicle.distance_m for rig in rigs],
        "time_s": fleet.guided_s,
        **_strayed(setup.site, rigs),
        "mean_variance": min(loop.survey.mission.live_map.kriging.mean_variance for loop in fleet.loops),
    }


def _strayed(site: Site, rigs: list[Rig]) -> dict[str, float]:
    """How far the vehicles truly drove outside the site, and inside keep-outs."""
    lines = [Route.through(rig.track[:, :2]).line for rig in rigs]
    return {
        "outside_m": sum(line.difference(site.area).length for line in lines),
        "in_keep_outs_m": sum(line.intersection(site.keep_outs).length for line in lines),
    }


def _write_tracks(path: Path, site: Site, rigs: list[Rig]) -> None:
    x_m, y_m, times_s = np.vstack([rig.track for rig in rigs]).T
    vehicles = np.concatenate([np.full(len(rig.track), float(number)) for number, rig in enumerate(rigs, 1)])
    columns = {"time_s": (times_s, "%.3f"), "vehicle": (vehicles, "%d")}
    write_table(path, position_columns(site.frame, np.column_stack([x_m, y_m])) | columns)
