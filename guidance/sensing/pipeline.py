"""Clean, place and correct readings, and reduce them to supports, picks and the track that they were taken along."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.magnetometer_format import Records
from guidance.config.defaults import ANOMALY_BACKGROUND_M, pick_window_m
from guidance.config.schema import ConditioningSection
from guidance.config.targets import TargetsSection
from guidance.sensing.acquisition import AcquisitionMeter
from guidance.sensing.conditioning.background import Background
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.conditioning.diurnal_correction import DiurnalCorrection
from guidance.sensing.conditioning.mount import HeadingError, Mount
from guidance.sensing.conditioning.spikes import Despiker
from guidance.sensing.georeferencing import Georeferencer
from guidance.sensing.measurements import Measurements
from guidance.sensing.picks import PeakFinder, Pick, PickCatalogue
from guidance.sensing.profile.heights import HeightLog
from guidance.sensing.profile.profiler import Profiler
from guidance.sensing.reading_clock import LONGEST_HOLE_S, ReadingClock
from guidance.sensing.readings import TIMED_COLUMNS, TIMED_GAP, TIMED_S, TIMED_VALUE, PlacedReading, as_placed, as_rows
from guidance.sensing.state import Restorable, Stateful
from guidance.sensing.supports import SupportReducer
from guidance.sensing.track import TrackThinner
from guidance.util.arrays import Floats
from guidance.util.notes import Fault

_WIDEST_PEAK_WINDOWS = 0.25  # of the background's window
_LEAST_GAP_M = 0.5  # a shorter hole in the readings hides nothing, and is not worth breaking a line for
_LEAST_GAP_S = 0.05  # nor can one this short be told from the jitter of reads


@dataclass(frozen=True)
class Picking:
    """How anomalies are picked, beyond what [conditioning] says."""

    targets: TargetsSection = field(default_factory=TargetsSection)
    follows_noise: bool = False  # `pick_nt` is only the least threshold
    has_profile: bool = True  # False: by the rules of a journal that has none, to replay it


@dataclass
class _State:
    has_kept_readings: bool = False
    fix_at_s: float = 0.0  # of the latest fix,
    fix_place: complex | None = None  # and where that put the sensor
    least_gap_s: float = _LEAST_GAP_S  # the shortest hole in the readings that matters, at the present speed


class ReadingPipeline(Stateful[_State]):
    """Takes fixes and readings in, and gives `Measurements` out.

    Readings are timed, despiked, placed, and corrected for heading error and diurnal change. Their background is taken
    out if the settings ask for it, or for picks. They are then reduced to supports, picks, a profile and a track.

    `base_station` may be replaced as its file grows, and `keeps_readings` set. Neither is part of the saved state.
    """

    def __init__(
        self,
        settings: ConditioningSection,
        support_m: float,
        north_rad: float,
        swath_m: float | None = None,
        base_station: BaseStation | None = None,
        picks: Iterable[Pick] = (),
        picking: Picking | None = None,
    ) -> None:
        """`settings` has its defaults filled in. Without `swath_m` no track is kept. `picks` are from earlier runs."""
        self.base_station = base_station
        self.keeps_readings = False
        self._removes_background = bool(settings.background_m)  # from supports; picks are always of residuals
        self._state = _State()

        picking = picking or Picking()
        targets = picking.targets
        window_m = pick_window_m(settings, targets)
        self._clock = ReadingClock()
        self.despiker = Despiker(settings.spike_nt or math.inf)
        self._mount = Mount(settings.forward_m, settings.starboard_m, settings.layback_m)
        self._heading_error = HeadingError(settings.heading_error_nt, north_rad)
        self._diurnal = DiurnalCorrection(is_expected=settings.base_station is not None)
        self._georeferencer = Georeferencer(settings.lag_s)
        self.heights = HeightLog(targets.height_offset_m) if targets.height_from else None
        self._is_sounded_at_antenna = targets.height_from == "sounder"
        self._profiler = None
        self._peaks = None
        if settings.pick_nt and picking.has_profile:
            self._profiler = Profiler(window_m, settings.pick_nt, picking.follows_noise, self.heights)
        elif settings.pick_nt:
            self._peaks = PeakFinder(settings.pick_nt)
        has_background = settings.background_m or self._peaks
        self._background = Background(settings.background_m or ANOMALY_BACKGROUND_M) if has_background else None
        self._reducer = SupportReducer(support_m, settings.support_value == "maximum")
        self._meter = AcquisitionMeter(support_m, north_rad)
        self.picks = PickCatalogue(settings.pick_merge_m, _WIDEST_PEAK_WINDOWS * window_m, picks)
        self._track = TrackThinner(swath_m / 2) if swath_m else None

    @property
    def base_station_alarm(self) -> Fault | None:
        """What is wrong with the correction for the daily change; None if nothing is, or none is asked for."""
        return self._diurnal.alarm(has_station=self.base_station is not None)

    def add_fix(
        self, at_s: float, x_m: float, y_m: float, angle_rad: float, unix_s: float, follows_gap: bool, grade: int = 0
    ) -> None:
        """Add the antenna's place, and the direction that the vehicle points in, which is NaN if it is not known."""
        place, sensor_angle_rad = self._mount.place(complex(x_m, y_m), angle_rad)
        change_nt, is_step = self._diurnal.advance(self.base_station, unix_s, self._state.has_kept_readings)
        error_nt = self._heading_error(sensor_angle_rad) + change_nt
        # A line that went on over a step in the correction would show an anomaly there.
        self._georeferencer.add_fix(
            at_s, place.real, place.imag, follows_gap or is_step, error_nt, unix_s, sensor_angle_rad, grade
        )
        self._measure_speed(at_s, place)
        if self.heights:
            self.heights.add_fix(at_s, complex(x_m, y_m) if self._is_sounded_at_antenna else place)
        if self._clock.is_overdue(at_s) or self._georeferencer.is_half_full:
            self._add_timed(self._clock.flush(self._state.least_gap_s))

    def add_records(self, records: Records, at_s: float) -> None:
        """Add what a read of the magnetometer's port at `at_s` completed."""
        self._add_timed(self._clock.add(records, at_s, self._state.least_gap_s))

    def add_readings(self, times_s: Floats, values: Sequence[float], follows_gap: bool) -> None:
        """Add one or more readings whose times are known. `follows_gap` is said of the first."""
        readings = np.zeros((len(values), TIMED_COLUMNS))
        readings[:, TIMED_S] = times_s
        readings[:, TIMED_VALUE] = values
        readings[0, TIMED_GAP] = follows_gap
        self._add_timed(readings)

    def take(self, is_last: bool = False, is_wanted: bool = True) -> Measurements:
        """Return what has been completed since the last call, and with `is_last` what is in progress too.

        Readings that are not wanted, such as those on the way to the site, leave no trace.
        """
        measurements = Measurements()
        if is_last:
            self._add_timed(self._clock.flush(self._state.least_gap_s))
            self._georeferencer.add_readings(self.despiker.flush())
        placed = self._georeferencer.take()
        if not is_wanted or not (len(placed) or is_last):
            return measurements
        self._state.has_kept_readings = True
        if self.keeps_readings:
            measurements.readings = as_placed(placed)

        residuals = self._residuals(placed, is_last)
        measurements.supports = self._reducer.add(as_rows(residuals) if self._removes_background else placed)
        measurements.acquisitions = self._meter.add(placed)
        if is_last:
            measurements.supports += self._reducer.flush()
            measurements.acquisitions += self._meter.flush()
        if self._profiler:
            measurements.profile, residuals, peaks = self._profiler.add(placed, is_last)
            measurements.picks = self._new_picks(peaks) if peaks else []
        elif self._peaks:
            found = [*map(self._peaks.add, residuals), self._peaks.flush() if is_last else None]
            measurements.picks = self._new_picks(filter(None, found))
        if self._track:
            # Residuals come out late, and the track must keep in step with the picks that are made of them.
            has_residuals = self._background or self._profiler
            measurements.track = self._track.add(residuals if has_residuals else as_placed(placed))
            if is_last:
                measurements.track += self._track.flush()
        return measurements

    def _add_timed(self, readings: Floats) -> None:
        if len(readings):
            self._georeferencer.add_readings(self.despiker.feed(readings))

    def _measure_speed(self, at_s: float, place: complex) -> None:
        """Keep `least_gap_s` at the time that the sensor takes to cross `_LEAST_GAP_M`."""
        state = self._state
        if state.fix_place is not None and at_s > state.fix_at_s:
            speed_mps = abs(place - state.fix_place) / (at_s - state.fix_at_s)
            crossing_s = _LEAST_GAP_M / speed_mps if speed_mps else math.inf
            state.least_gap_s = min(max(crossing_s, _LEAST_GAP_S), LONGEST_HOLE_S)
        state.fix_at_s = at_s
        state.fix_place = place

    def _residuals(self, placed: Floats, is_last: bool) -> list[PlacedReading]:
        if self._background is None:
            return []
        residuals = list(self._background.add(placed))
        if is_last:
            residuals += self._background.flush()
        return residuals

    def _new_picks(self, peaks: Iterable[Pick]) -> list[Pick]:
        """The picks that the peaks make, or make stronger."""
        return list(filter(None, map(self.picks.add, peaks)))

    def _parts(self) -> Mapping[str, Restorable]:
        parts: dict[str, Restorable | None] = {
            "clock": self._clock,
            "despiker": self.despiker,
            "mount": self._mount,
            "diurnal": self._diurnal,
            "georeferencer": self._georeferencer,
            "background": self._background,
            "reducer": self._reducer,
            "meter": self._meter,
            "heights": self.heights,
            **(self._profiler.parts() if self._profiler else {}),
            "peaks": self._peaks,
            "picks": self.picks,
            "track": self._track,
        }
        return {name: part for name, part in parts.items() if part is not None}
