"""What each `guidance-sim` subcommand does."""

import contextlib
import json
import logging
import signal
from argparse import Namespace

import numpy as np

from guidance.cli.running import check_output, show
from guidance.cli.stored import survey_inputs
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.planning.route import Route
from guidance.site.tables import position_columns, write_table
from guidance.util.errors import InputError, needs_extra
from sim import demo as example
from sim.autopilots import autopilot
from sim.bench import Bench
from sim.closed_loop import ClosedLoop
from sim.fleet import FleetLoop
from sim.scores import decision_scores, pick_scores

log = logging.getLogger(__name__)


def demo(options: Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the daemon is stopped too
    show(example.demo(options.out, options.speedup), as_json=False)


def vehicle(options: Namespace) -> None:
    """Until the survey is done, or until interrupted."""
    setup = _setup(options)
    bench, said = Bench(setup, options.gps_port, options.magnetometer_port), ""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        if options.autopilot:
            bench.autopilot = stack.enter_context(autopilot(setup, options.autopilot, options.autopilot_port))
        epochs = stack.enter_context(contextlib.closing(bench.run(options.speedup)))
        while bench.steer["state"] != "done":
            next(epochs)
            if said != (said := ": ".join(filter(None, (bench.steer["state"], bench.steer["reason"])))):
                log.info("at %.0f m, %s", bench.rig.vehicle.distance_m, said)
    if options.track:
        bench.rig.write_track(options.track)


def drive(options: Namespace) -> None:
    setup = _setup(options)
    if setup.fleet and not setup.config.vehicle.name:
        return _drive_fleet(setup, options)
    if options.journal and options.journal.is_dir() and any(options.journal.iterdir()):
        raise InputError(f"{options.journal}: is not empty, and a rehearsal must not mix with other data")
    with Journal(options.journal, setup.site, False) if options.journal else contextlib.nullcontext() as journal:
        loop = ClosedLoop(setup, journal=journal)
        rig = loop.rig
        try:
            loop.run()
        finally:  # the track of a rehearsal that went wrong is the one most wanted
            if options.track and rig.vehicle.distance_m:
                rig.write_track(options.track)
    if journal and journal.problem:
        raise InputError(journal.problem.partition(";")[0])
    line = Route.through(rig.track[:, :2]).line
    kriged_map, conditioning = loop.survey.mission.kriged_map, setup.config.conditioning
    field, chance, magnetometer = kriged_map.kriging, kriged_map.chance(), setup.config.sections.magnetometer
    is_comparable = len(field.supports) and not len(setup.prior.prior)  # earlier data is not of the simulated field
    is_of_field = setup.config.model.kind == "field" and not (setup.config.model.log or conditioning.background_m)
    is_gradient = magnetometer is not None and magnetometer.is_gradiometer
    result = {
        "stopped": loop.steer["reason"],
        "distance_m": rig.vehicle.distance_m,
        "time_s": rig.time_s,
        "outside_m": line.difference(setup.site.area).length,
        "in_keep_outs_m": line.intersection(setup.site.keep_outs).length,
        "mean_variance": field.mean_variance,
        "map_rmse_nt": rig.map_rmse_nt(setup.grid.points, field.mean())
        if is_comparable and is_of_field and not is_gradient
        else None,
        "routes": loop.survey.route_manager.routes,
    }
    if conditioning.pick_nt:
        result |= pick_scores(rig.world, loop.picks.values())
    if chance is not None and is_comparable and not is_gradient:
        result |= decision_scores(setup, rig.world, rig.settings.background_nt, chance)
    if setup.config.plan.sweep and setup.config.vehicle.swath_m:
        result["exhaustive_m"] = setup.site.area.area / setup.config.vehicle.swath_m
    return show(result, options.json)


def _drive_fleet(setup: SurveySetup, options: Namespace) -> None:
    if options.journal:
        raise InputError(f"{setup.config.path}: --journal is for one vehicle; give its name in [vehicle]")
    fleet = FleetLoop(setup)
    tracks = [loop.rig for loop in fleet.loops]
    try:
        fleet.run()
    finally:
        if options.track:
            rows = np.vstack([np.insert(rig.track, 3, at, axis=1) for at, rig in enumerate(tracks, 1)])
            columns = {"time_s": (rows[:, 2], "%.3f"), "vehicle": (rows[:, 3], "%d")}
            write_table(options.track, position_columns(setup.site.frame, rows[:, :2]) | columns)
    lines = [Route.through(rig.track[:, :2]).line for rig in tracks]
    result = {
        "names": [it.name for it in setup.config.sections.fleet],
        "stopped": [loop.steer["reason"] for loop in fleet.loops],
        "distances_m": [rig.vehicle.distance_m for rig in tracks],
        "time_s": fleet.guided_s,
        "outside_m": sum(line.difference(setup.site.area).length for line in lines),
        "in_keep_outs_m": sum(line.intersection(setup.site.keep_outs).length for line in lines),
        "mean_variance": min(loop.survey.field.mean_variance for loop in fleet.loops),
    }
    show(result, options.json)


def study(options: Namespace) -> None:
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
