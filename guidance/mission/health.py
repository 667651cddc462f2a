"""Whether a heading can be given, why not, and what else the operator should be told."""

import math

from guidance.loader.setup import SurveySetup
from guidance.mapping.fits import misfits
from guidance.mission.mission import Mission
from guidance.protocol.outbox import Outbox
from guidance.sensing.sensor_input import GPS, MAGNETOMETER, SensorInput
from guidance.sensing.watchdog import SILENCE_S

_COMPARED_ROWS = 10  # enough to tell whether the survey file's values are in the readings' terms


class Health:
    def __init__(self, setup: SurveySetup, sensors: SensorInput, mission: Mission, outbox: Outbox) -> None:
        self._setup, self._sensors, self._mission, self._outbox = setup, sensors, mission, outbox
        self._route_manager, self._first_fix_s = mission.route_manager, math.inf
        self._faulty: set[str] = set()
        self._has_compared = False
        self.outside: dict[str, str] = {}  # the problems of what lies around the survey, such as its journal

    def saw_fix(self, at_s: float) -> None:
        self._first_fix_s = min(self._first_fix_s, at_s)

    def state(self, now_s: float) -> tuple[str, str]:
        """And its reason."""
        if self._route_manager.verdict:
            return "done", self._route_manager.verdict
        if self._mission.overrides.is_paused:
            return "hold", "paused by the operator"
        if self._sensors.position is None:
            return "waiting", self._fault(GPS, now_s)
        if fault := next(filter(None, self._holds(now_s).values()), ""):
            return "hold", fault
        for sensor, watchdog in self._sensors.watchdogs.items():
            if not watchdog.is_fresh(now_s):
                return "waiting", f"{sensor}: only just started"
        if self._route_manager.steering:
            return "guiding", ""
        if self._route_manager.is_standing_by:
            return "waiting", "this vehicle's share is done; it stands by while the others finish"
        return "waiting", "studying the data" if self._mission.is_waiting else "planning a route"

    def faults(self, now_s: float) -> dict[str, str]:
        """By source, with a sensor that has yet to start."""
        sensors = {sensor: self._fault(sensor, now_s) for sensor in self._sensors.watchdogs}
        return {source: it for source, it in (self._holds(now_s) | sensors | self._alarms()).items() if it}

    def report(self, now_s: float) -> None:
        """An event for each fault as it begins and ends, and for each note once."""
        holds = self._holds(now_s)
        faults = holds | self._alarms()
        for source, fault in faults.items() if self._faulty or any(faults.values()) else ():
            if bool(fault) != (source in self._faulty):
                self._faulty ^= {source}
                self._outbox.event(
                    "fault" if fault else "recovery", source, fault or f"{source}: in order again", now_s
                )
                if not fault and source in holds:
                    self._route_manager.review()  # ground may have gone unsurveyed meanwhile
        for source, text in self._notes():
            self._outbox.note(source, text, now_s)

    def _holds(self, now_s: float) -> dict[str, str]:
        """Before the first fix nothing is a fault yet, and the magnetometer gets a moment beyond that."""
        since_s, sensors = now_s - self._first_fix_s, self._sensors
        if sensors.is_sound(now_s):
            return {GPS: "", MAGNETOMETER: "", "planner": self._route_manager.problem}
        is_due = {GPS: since_s >= 0, MAGNETOMETER: since_s > SILENCE_S or sensors.readings > 0}
        return {
            sensor: self._fault(sensor, now_s) if is_due[sensor] and not watchdog.may_be_slow(now_s) else ""
            for sensor, watchdog in sensors.watchdogs.items()
        } | {"planner": self._route_manager.problem}

    def _fault(self, sensor: str, now_s: float) -> str:
        fault = self._sensors.fault(sensor, now_s)
        return fault.text if fault else ""

    def _alarms(self) -> dict[str, str]:
        """The faults through which guidance goes on."""
        return dict.fromkeys(("rtk", "base_station"), "") | dict(self._sensors.alarms()) | self.outside

    def _notes(self) -> list[tuple[str, str]]:
        mission, problem, notes = self._mission, self._setup.problem, []
        scatter_m = self._sensors.motion.position_filter.scatter_m
        if self._sensors.fixes > 60 and 3 * scatter_m > problem.margin_m + problem.allowance_m:
            notes.append((GPS, f"positions scatter by {scatter_m:.1f} m, too much for the margins; raise margin_m"))
        if mission.has_stalled:
            notes.append(("planner", "the sweep is ended, because the vehicle is not covering the lanes it is given"))
        if not self._has_compared and len(mission.dataset) >= _COMPARED_ROWS:
            self._has_compared = True
            notes += [
                ("model", it.text) for it in misfits(self._setup.spec, mission.kriged_map.model, mission.dataset.rows())
            ]
        if mission.kriged_map.kriging.overflows:
            notes.append(("map", "a tile is full and the live map omits supports; raise support_m or neighbourhood_m"))
        return notes
