"""Take a journal's records again: all of them, to reproduce its runs, or only the sensors' bytes, to reprocess them."""

import contextlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple, assert_never

import numpy as np

from drivers.magnetometer_format import MagnetometerFormat
from guidance.journal import base_station, records
from guidance.journal.decoding_ahead import decoding_ahead, is_worth_decoding_ahead
from guidance.journal.reader import read_runs
from guidance.journal.recovery import sense_again
from guidance.journal.run import RecordedRun
from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.refits import build_refitter
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import RefitRequest, RefitResult
from guidance.protocol.commands import CommandRefused
from guidance.protocol.topics import Publication
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.measurements import Measurements
from guidance.sensing.sensor_input import SensorInput
from guidance.targets.live import TargetRequest, TargetResult
from guidance.targets.target import Target
from guidance.util.notes import Failure

OnMeasurements = Callable[[Measurements], None]  # is given each batch, with its readings
OnPublication = Callable[[Publication], None]


class Agreement(NamedTuple):
    """How many of the recorded states a replay compared with its own, and how many of those differed."""

    compared: int
    differing: int


def reproduce(
    setup: SurveySetup,
    source: Path,
    out: Journal,
    on_measurements: OnMeasurements | None = None,
    on_publication: OnPublication | None = None,
    only_events: bool = True,
) -> Agreement:
    """Drive a survey by every record of every run in `source`, and write the tables that result to `out`."""
    compared = differing = 0
    for start, run_records in read_runs(source):
        out.sync()
        setup = setup.with_revision(start.revision)
        run = RecordedRun(setup, start.magnetometer_format, out, is_recorded=False)
        run.start(start.now_s, start.unix_s)
        run.survey.sensors.pipeline.keeps_readings = on_measurements is not None
        run.survey.outbox.wants_only_events = only_events
        player = _Player(setup, run, on_measurements)
        now_s = start.now_s
        was_stopped = False
        with _decoding(source, run.survey.sensors, run_records):
            for record in run_records:
                if isinstance(record, records.Stop):
                    was_stopped = True
                    break
                now_s = record.now_s
                if isinstance(record, records.StateCheck):
                    compared += 1
                    differing += not np.allclose(record, run.state_check(now_s), rtol=1e-6, atol=0.01)
                    out.sync()
                player.play(record)
                for publication in run.take_publications():
                    if on_publication:
                        on_publication(publication)
        measurements = run.stop(now_s, logs_events=was_stopped)
        if on_measurements:
            on_measurements(measurements)
    return Agreement(compared, differing)


def reprocess(
    setup: SurveySetup,
    magnetometer_format: MagnetometerFormat | None,
    source: Path,
    out: Journal,
    on_measurements: OnMeasurements | None,
) -> None:
    """Pass the sensors' bytes through the settings as they are now. With no format given, each run uses its own.

    What the operator commanded and observed, and what the fleet shared, is carried over.
    """
    setup.inputs.read_base_station()  # raises if it has no records, since none will come later
    for start, run_records in read_runs(source):
        out.sync()
        progress = read_journal(out.folder, setup.site)
        earlier = progress.measurements
        sensors = build_sensor_input(
            setup,
            magnetometer_format or start.magnetometer_format,
            earlier.picks,
            progress.distance_m,
            earlier.supports,
        )
        sensors.pipeline.keeps_readings = on_measurements is not None
        with _decoding(source, sensors, run_records):
            for measurements in sense_again(sensors, run_records):
                if on_measurements:
                    on_measurements(measurements)
                if measurements:
                    out.add_measurements(measurements, sensors.distance_m)
                    out.sync()
        out.checkpoint(sensors.distance_m)
    original = read_journal(source, setup.site)
    carried = Measurements(observations=original.measurements.observations, shared=original.measurements.shared)
    out.add_measurements(carried, 0.0)
    for command in original.commands:
        out.add_command(command)


def _decoding(
    source: Path, sensors: SensorInput, run_records: Iterable[records.Record]
) -> contextlib.AbstractContextManager[None]:
    return decoding_ahead(sensors, run_records) if is_worth_decoding_ahead(source) else contextlib.nullcontext()


class _Player:
    """Gives a run each recorded input, in place of the ports and the workers."""

    def __init__(self, setup: SurveySetup, run: RecordedRun, on_measurements: OnMeasurements | None) -> None:
        self._setup = setup
        self._run = run
        self._on_measurements = on_measurements
        self._refit_request: RefitRequest | None = None  # that awaits its recorded result
        self._target_request: TargetRequest | None = None  # likewise
        self._station: BaseStation | None = None  # as recorded so far

    def play(self, record: records.Record) -> None:
        run = self._run
        match record:
            case records.Received():
                run.receive(record.item, record.now_s)
            case records.Tick():
                tick = run.tick(record.now_s)
                self._refit_request = tick.refit_request or self._refit_request
                self._target_request = tick.target_request or self._target_request
                if self._on_measurements:
                    self._on_measurements(tick.measurements)
            case records.Planned(now_s, result):
                run.apply_plan(result, now_s)
            case records.Refitted(now_s, outcome):
                if self._refit_request:
                    run.apply_refit(self._refit_result(self._refit_request, outcome), now_s)
                self._refit_request = None
            case records.Targeted(now_s, targets):
                run.apply_targets(self._target_result(targets), now_s)
            case records.Commanded(now_s, command):
                with contextlib.suppress(CommandRefused):  # the keep-outs may have been redrawn since
                    run.apply_command(command, now_s)
            case records.Shared(now_s, share):
                run.add_share(share, now_s)
            case records.BaseStationRead():
                self._station = base_station.rebuilt(self._station, record)
                if self._station or not record.unchanged:
                    run.set_base_station(self._station, record.now_s)
            case records.AlarmSet(now_s, source, fault):
                run.set_alarm(source, fault, now_s)
            case records.Start() | records.Begun() | records.StateCheck() | records.Stop():
                pass
            case _:
                assert_never(record)

    def _target_result(self, targets: list[Target] | Failure) -> TargetResult | Failure:
        """The recorded targets. The patches that came with them are mapped again, if anyone is to hear of them."""
        if isinstance(targets, Failure):
            return targets
        request = None if self._run.survey.outbox.wants_only_events else self._target_request
        return TargetResult(targets, self._setup.target_fitter.patches(request) if request else {})

    def _refit_result(self, request: RefitRequest, outcome: records.RefitOutcome | Failure) -> RefitResult | Failure:
        """Make the map again with the recorded model and corrections, without fitting either."""
        if isinstance(outcome, Failure):
            return outcome
        circumstances = request.circumstances
        request = request._replace(model=outcome.model, learns=False, circumstances=None)
        if outcome.corrections and circumstances:
            request = request._replace(rows=outcome.corrections.apply(request.rows, circumstances.rows))
        result = build_refitter(self._setup).refit(request)
        return result._replace(
            is_learned=outcome.is_learned,
            cross_validation=outcome.cross_validation,
            notes=outcome.notes,
            corrections=outcome.corrections,
            levelling=outcome.levelling,
        )
