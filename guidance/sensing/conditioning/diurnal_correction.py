"""Apply a base station that may come late, fall behind or be replaced, and say what that does to the map."""

from dataclasses import dataclass

from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.state import Stateful
from guidance.util.notes import Fault

_SOURCE = "base_station"
_LEAST_STEP_NT = 0.5  # a smaller one is not worth an alarm


@dataclass
class _State:
    first_record_unix_s: float | None = None  # of the station at the latest fix, which tells one file from another
    change_nt: float = 0.0  # at the latest fix
    lacks_record: bool = False  # near the time of the latest fix
    step_nt: float | None = None  # the latest step in the level of the kept readings


class DiurnalCorrection(Stateful[_State]):
    """Gives the field's change at each fix, which is zero until there is a station.

    A station's changes count from its first record or from `base_level_nt`. So one that comes after readings have been
    kept, or whose file is replaced, can put a step in the map. The alarm for that lasts for the rest of the run.
    """

    def __init__(self, is_expected: bool) -> None:
        """`is_expected` says whether the survey file names a base station."""
        self._is_expected = is_expected
        self._state = _State()

    def advance(self, station: BaseStation | None, unix_s: float, is_in_use: bool) -> tuple[float, bool]:
        """Move on to a fix. Return the field's change, and whether that has stepped since the fix before.

        `is_in_use` says whether readings have been kept. Until then a step does no harm.
        """
        if station is None:
            return 0.0, False
        state = self._state
        change_nt, has_record = station.change_nt(unix_s)
        first_record_unix_s = float(station.times_unix_s[0])
        step_nt = state.change_nt - change_nt
        is_step = first_record_unix_s != state.first_record_unix_s and is_in_use and abs(step_nt) >= _LEAST_STEP_NT
        if is_step:
            state.step_nt = step_nt
        state.first_record_unix_s = first_record_unix_s
        state.change_nt = change_nt
        state.lacks_record = not has_record
        return change_nt, is_step

    def alarm(self, has_station: bool) -> Fault | None:
        """What the operator should know of the correction; None if all is well."""
        state = self._state
        if self._is_expected and not has_station:
            return Fault(_SOURCE, "the base station has no record yet, so readings are not corrected for daily change")
        if state.lacks_record:
            return Fault(_SOURCE, "the base station has no record near this time; its nearest is used")
        if state.step_nt is not None:
            return Fault(
                _SOURCE,
                f"the map's level stepped by {state.step_nt:+.1f} nT when the base station's file came or was "
                "replaced; `guidance replay --reprocess` with the whole record corrects that",
            )
        return None
