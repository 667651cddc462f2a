"""Notes on how the survey is going that the operator may want to act on."""

from collections.abc import Iterator
from enum import StrEnum

from guidance.loader.setup import SurveySetup
from guidance.mission.mission import Mission
from guidance.mission.route_manager import PLANNER
from guidance.sensing.sensor_input import GPS, SensorInput
from guidance.util.notes import Note

_FIXES_FOR_SCATTER = 60
_NARROW_SHARE = 0.7  # of the planned swath
_ROWS_FOR_COMPARISON = 10  # enough to tell whether the survey file's values are in the readings' terms


class SurveyNote(StrEnum):
    """The code of each note that is raised here."""

    SCATTER = "scatter"
    SWEEP_STALLED = "sweep-stalled"
    NARROW_SWATH = "narrow-swath"
    TILE_FULL = "tile-full"
    BAD_BASE_RECORDS = "bad-base-records"


class Advisories:
    """Looks at the sensors and the mission, and changes neither."""

    def __init__(self, setup: SurveySetup, sensors: SensorInput, mission: Mission) -> None:
        self._spec = setup.spec
        self._clearance_m = setup.problem.margin_m + setup.problem.allowance_m
        self._planned_swath_m = setup.config.vehicle.swath_m or 0.0
        self._sensors = sensors
        self._mission = mission
        self._has_compared_model = False

    def notes(self) -> Iterator[tuple[str, Note]]:
        """Each note that holds now, after its source. The outbox leaves out those that have been published."""
        live_map = self._mission.live_map
        scatter_m = self._sensors.motion.position_filter.scatter_m
        if self._sensors.fixes > _FIXES_FOR_SCATTER and 3 * scatter_m > self._clearance_m:
            text = f"positions scatter by {scatter_m:.1f} m, too much for the margins; raise margin_m"
            yield GPS, Note(SurveyNote.SCATTER, text, scatter_m)
        if self._mission.sweep_monitor.has_stalled:
            text = "the sweep is given up, because the vehicle is not covering its lanes; `resume` tries it again"
            yield PLANNER, Note(SurveyNote.SWEEP_STALLED, text)
        seen = self._mission.board.seen_ground if self._mission.board else None
        if seen and seen.measured_m is not None and seen.measured_m < _NARROW_SHARE * self._planned_swath_m:
            text = (
                f"the noise and the height that are measured leave the smallest object a swath of "
                f"{seen.measured_m:.1f} m, not the {self._planned_swath_m:.1f} m that was planned"
            )
            yield "targets", Note(SurveyNote.NARROW_SWATH, text, self._planned_swath_m / (seen.measured_m + 0.1))
        if not self._has_compared_model and len(live_map.dataset) >= _ROWS_FOR_COMPARISON:
            self._has_compared_model = True
            for note in self._spec.misfits(live_map.kriged_map.model, live_map.dataset.rows()):
                yield "model", note
        station = self._sensors.pipeline.base_station
        if station and station.warning:
            yield "base_station", Note(SurveyNote.BAD_BASE_RECORDS, station.warning, station.left_out)
        if live_map.kriging.overflows:
            text = "a tile is full and the live map omits supports; raise support_m or neighbourhood_m"
            yield "map", Note(SurveyNote.TILE_FULL, text)
