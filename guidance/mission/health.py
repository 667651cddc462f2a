"""Which faults there are now, and which of them have just begun or ended."""

from typing import NamedTuple

from guidance.mission.route_manager import PLANNER
from guidance.sensing.sensor_input import GPS, MAGNETOMETER, SensorInput
from guidance.sensing.watchdog import SILENCE_S
from guidance.util.notes import Fault

HOLDING_SOURCES = (GPS, MAGNETOMETER, PLANNER)  # a fault from any other source is an alarm: guidance goes on


class SensorStatus(NamedTuple):
    """Whether the sensors can be steered by. The default says that they can."""

    faults: tuple[Fault, ...] = ()
    starting: tuple[str, ...] = ()  # the sensors with too little fresh data, where that is no fault yet
    before_first_fix: Fault | None = None  # why there has been no position so far


_IN_ORDER = SensorStatus()


class FaultChange(NamedTuple):
    """A source has failed, or is in order again."""

    source: str
    fault: Fault | None


class Health:
    """Keeps track of faults. It only reports: `decision.decide` says what follows from them."""

    def __init__(self, sensors: SensorInput) -> None:
        self._sensors = sensors
        self._first_fix_s: float | None = None
        self._outside_alarms: dict[str, Fault] = {}
        self._reported: dict[str, Fault] = {}

    def note_fix(self, at_s: float) -> None:
        """Note that a fix has come. From the first one on, a silent sensor is a fault."""
        if self._first_fix_s is None:
            self._first_fix_s = at_s

    def set_alarm(self, source: str, fault: Fault | None) -> None:
        """Raise or clear an alarm about something other than the sensors, such as the journal."""
        if fault is None:
            self._outside_alarms.pop(source, None)
        else:
            self._outside_alarms[source] = fault

    def sensor_status(self, now_s: float) -> SensorStatus:
        """How the sensors stand. Before the first fix nothing is a fault, and the magnetometer gets a moment more."""
        sensors = self._sensors
        if sensors.is_healthy(now_s):
            return _IN_ORDER
        if self._first_fix_s is None:
            expected = []
        elif now_s - self._first_fix_s > SILENCE_S:
            expected = [GPS, MAGNETOMETER]
        else:
            expected = [GPS]
        if sensors.readings and MAGNETOMETER not in expected:
            expected.append(MAGNETOMETER)
        faults = [sensors.fault(name, now_s) for name in expected if not sensors.watchdogs[name].may_be_slow(now_s)]
        return SensorStatus(
            faults=tuple(filter(None, faults)),
            starting=tuple(name for name in (GPS, MAGNETOMETER) if sensors.is_starting(name, now_s)),
            before_first_fix=sensors.fault(GPS, now_s) if sensors.position is None else None,
        )

    def all_faults(self, now_s: float, route_fault: Fault | None) -> list[Fault]:
        """Every fault and alarm, including why a sensor has yet to start."""
        found = [self._sensors.fault(GPS, now_s), self._sensors.fault(MAGNETOMETER, now_s), route_fault]
        return [*filter(None, found), *self._alarms()]

    def take_changes(self, status: SensorStatus, route_fault: Fault | None) -> list[FaultChange]:
        """The sources that have failed or recovered since the last call. Those that hold the vehicle come first."""
        alarms = self._alarms()
        if not (status.faults or route_fault or alarms or self._reported):
            return []
        present = {fault.source: fault for fault in (*status.faults, route_fault, *alarms) if fault}
        changed = present.keys() ^ self._reported.keys()
        sources = dict.fromkeys([*HOLDING_SOURCES, *self._reported, *present]) if changed else {}
        self._reported = present
        return [FaultChange(source, present.get(source)) for source in sources if source in changed]

    def _alarms(self) -> list[Fault]:
        return [*self._sensors.alarms(), *self._outside_alarms.values()]
