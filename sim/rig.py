"""A simulated vehicle with its sensors, on a true field: a heading goes in, and sensor bytes come out."""

import math
from array import array
from collections import deque
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.magnetometer_format import MagnetometerFormat
from guidance.config.targets import USUAL_HEIGHT_M
from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.mount import HeadingError, Mount
from guidance.site.tables import position_columns, write_table
from guidance.util.arrays import Floats, Ints
from guidance.util.errors import InputError
from sim.driver import Driver
from sim.faults import SECOND_RECEIVER_M, Faults
from sim.sensors import Magnetometer, depth_sentence, nmea_epoch
from sim.settings import Settings
from sim.truth import World
from sim.vehicle import Vehicle

MAX_TRACK_POINTS = 5_000_000
_TRACK_COLUMNS = 3  # x_m, y_m and time_s
_MOST_SENSOR_PLACES = 1000
_START_UNIX_S = datetime(2026, 1, 1, 8, tzinfo=UTC).timestamp()
_DAY_S = 86_400
_ROUNDING = 1e-6  # of a reading's interval: one that is due at the very end of a step falls within it

# Each is mixed with the seed, so that a fault does not change the noise.
_NOISE_STREAM = 2
_FAULT_STREAM = 3


class _SensorPlace(NamedTuple):
    time_s: float
    place: complex  # x + iy, in metres


class TrueReadings(NamedTuple):
    """Readings as they were taken, before anything happened to their bytes."""

    points: Floats  # where the sensor was
    fields_nt: Floats  # of the first sensor


_NO_READINGS = TrueReadings(np.empty((0, 2)), np.empty(0))


class Rig:
    """A vehicle, its GPS receiver and its magnetometer, with their noise and the faults that [sim] schedules.

    The magnetometer has the offsets, the lag and the errors that the survey file's [conditioning] corrects for, and
    besides those the undeclared ones of [sim].

    Attributes:
        is_driver_astray: Whether, in the latest step, the driver did something other than what was asked.
        readings: Those taken in the latest step.
        is_fix_true: Whether the latest epoch was sent, and with a true position from either receiver.
    """

    def __init__(self, setup: SurveySetup, magnetometer_format: MagnetometerFormat, default_gps_hz: float) -> None:
        settings = Settings.of(setup)
        problem = setup.problem
        start = setup.start
        if settings.drift_mps >= problem.speed_mps:
            raise InputError(f"{setup.config.path}: [sim] drift_mps: should be less than the vehicle's speed_mps")
        self.settings = settings
        self.time_s = 0.0
        self.is_driver_astray = False
        self.readings = _NO_READINGS
        self.is_fix_true = False
        self.epoch_s = 1 / (settings.gps_hz or default_gps_hz)
        self.magnetometer_hz = settings.magnetometer_hz or magnetometer_format.simulated_hz
        self.world = World(setup, settings)
        self.truth = self.world.field_nt
        self.faults = Faults(settings.faults, np.random.default_rng([settings.seed, _FAULT_STREAM]))
        self._rng = np.random.default_rng([settings.seed, _NOISE_STREAM])
        self._frame = setup.site.frame

        conditioning = setup.config.conditioning
        self._format = magnetometer_format
        self._magnetometer = Magnetometer(magnetometer_format)
        self._mount = Mount(conditioning.forward_m, conditioning.starboard_m, conditioning.layback_m)
        self._lag_s = conditioning.lag_s + settings.undeclared_lag_s
        self._heading_error = HeadingError(conditioning.heading_error_nt, setup.site.angle_rad(0))
        self._undeclared_heading_error = HeadingError(settings.undeclared_heading_error_nt, setup.site.angle_rad(0))
        first_place, _ = self._mount.place(complex(start.x_m, start.y_m), start.angle_rad)
        self._sensor_places = deque([_SensorPlace(0.0, first_place)], maxlen=_MOST_SENSOR_PLACES)

        targets = setup.config.targets
        sounded_m = (targets.height_m or USUAL_HEIGHT_M) + targets.height_offset_m
        self._sounding = depth_sentence(sounded_m) if targets.height_from else b""

        self._station = setup.inputs.read_base_station_if_ready()
        usual_start_s = math.ceil(self._station.times_unix_s[0]) if self._station else _START_UNIX_S
        self._start_unix_s = self.faults.start_unix_s(usual_start_s)

        self._lon, self._lat = self._lon_lat(start.point)  # of the latest fix
        towards_rad = self._frame.angle_rad(self._lon, self._lat, settings.drift_towards_deg)
        drift_mps = settings.drift_mps * math.cos(towards_rad), settings.drift_mps * math.sin(towards_rad)
        error_rad = math.radians(settings.steering_error_deg)
        self.vehicle = Vehicle(start, problem.speed_mps, problem.turn_radius_m, error_rad, drift_mps, self._rng)
        self.driver = Driver(settings.reaction_s)
        self._track = array("d", (start.x_m, start.y_m, 0.0))

    @property
    def utc_time_of_day_s(self) -> float:
        """The time that the receiver would report now."""
        unix_s, is_leap_second = self._receiver_clock()
        return round(unix_s % _DAY_S + is_leap_second, 3)

    @property
    def track(self) -> Floats:
        """Where the vehicle really went: rows of x_m, y_m and time_s."""
        return np.array(self._track).reshape(-1, _TRACK_COLUMNS)

    def advance(self, heading_deg: float | None, step_s: float) -> bytes:
        """Show the driver a true heading, or None to stand still, and return what the magnetometer sent meanwhile."""
        actions = self.driver.act(heading_deg, step_s)
        for action in actions:
            self._drive(*action)
        reading_numbers = self._readings_due(step_s)
        self.time_s += step_s
        self.faults.advance(self.time_s)

        pose = self.vehicle.pose
        has_moved = any(action.heading_deg is not None for action in actions) or self.is_driver_astray
        if has_moved and len(self._track) < _TRACK_COLUMNS * MAX_TRACK_POINTS:
            self._track.extend((pose.x_m, pose.y_m, self.time_s))
        place, sensor_rad = self._mount.place(complex(pose.x_m, pose.y_m), pose.angle_rad)
        self._add_sensor_place(place, step_s)

        if not len(reading_numbers):
            self.readings = _NO_READINGS
            return self.faults.on_the_wire("magnetometer", b"")
        points = self._sensor_points(reading_numbers / self.magnetometer_hz - self._lag_s)
        fields_nt = self._measure_nt(points, sensor_rad)
        self.readings = TrueReadings(points, fields_nt[:, 0])
        return self.faults.on_the_wire("magnetometer", self._magnetometer.send(fields_nt))

    def fix(self) -> bytes:
        """Return what arrives from the receiver at this epoch."""
        faults = self.faults
        pose = self.vehicle.pose
        noise_m = self.settings.gps_noise_m
        measured = self._rng.normal(pose.point, noise_m)
        self._lon, self._lat = self._lon_lat(measured)
        if not faults.lets_through("thinning"):
            self.is_fix_true = False
            return faults.on_the_wire("gps", b"")

        east_mps, north_mps = self.vehicle.velocity_mps
        speed_mps = math.hypot(east_mps, north_mps)
        unix_s, is_leap_second = self._receiver_clock()
        epoch_at = partial(
            nmea_epoch,
            unix_s % _DAY_S,
            speed_mps=speed_mps,
            course_deg=self._true_deg(math.atan2(north_mps, east_mps)) if speed_mps else None,
            noise_m=noise_m,
            ddmmyy=datetime.fromtimestamp(unix_s, UTC).strftime("%d%m%y"),
            mode=self._receiver_mode(),
            is_leap_second=is_leap_second,
        )
        error_m = faults.fix_error_m()
        place = self._lon_lat(pose.point + np.array([error_m.real, error_m.imag])) if error_m else None
        has_heading = faults.lets_through("slow-compass") and pose.is_directed
        heading_deg = self._true_deg(pose.angle_rad) if has_heading else None
        sentences = epoch_at(*place or (self._lon, self._lat), heading_deg=heading_deg)
        if second := faults.ongoing("second-receiver"):
            second_place = self._lon_lat(measured + np.array([0.0, second.off_m or SECOND_RECEIVER_M]))
            sentences = faults.interleaved(sentences, epoch_at(*second_place, talker="GP"))
        self.is_fix_true = not faults.has("lost-fix") and (not error_m or second is not None)
        return faults.on_the_wire("gps", self._sounding + sentences)

    def map_rmse_nt(self, points: Floats, mapped_nt: Floats) -> float:
        """Return the root-mean-square error of a map against the field that the magnetometer was in."""
        return float(np.sqrt(np.mean((mapped_nt - self.settings.background_nt - self.truth(points)) ** 2)))

    def write_track(self, path: Path) -> None:
        """Write the true track as a table of positions and times."""
        track = self.track
        _, _, times_s = track.T
        write_table(path, position_columns(self._frame, track[:, :2]) | {"time_s": (times_s, "%.3f")})

    def _drive(self, heading_deg: float | None, step_s: float) -> None:
        """Move the vehicle as its driver does, who obeys the heading unless a fault says otherwise."""
        vehicle = self.vehicle
        stray = self.faults.ongoing("stray")
        drives_on = heading_deg is None and self.faults.has("drive-on")
        self.is_driver_astray = bool(stray) or drives_on or self.faults.has("reverse")
        if self.faults.has("reverse"):
            vehicle.reverse(step_s)
            return
        if self.is_driver_astray:
            heading_deg = stray.towards_deg if stray else None
        if heading_deg is not None:
            vehicle.advance(self._frame.angle_rad(self._lon, self._lat, heading_deg), step_s)
        elif self.is_driver_astray and vehicle.pose.is_directed:
            vehicle.advance(vehicle.pose.angle_rad, step_s)
        else:
            vehicle.advance(None, step_s)

    def _readings_due(self, step_s: float) -> Ints:
        """Return the numbers of the readings in the coming step. Reading n is taken at n / `magnetometer_hz`."""
        taken = int(self.time_s * self.magnetometer_hz + _ROUNDING)
        last = int((self.time_s + step_s) * self.magnetometer_hz + _ROUNDING)
        return np.arange(taken + 1, last + 1)

    def _add_sensor_place(self, place: complex, step_s: float) -> None:
        """Record where the sensor is now, and forget places from before the oldest that a lagged reading can need."""
        places = self._sensor_places
        places.append(_SensorPlace(self.time_s, place))
        while len(places) > 2 and places[1].time_s < self.time_s - step_s - self._lag_s:
            places.popleft()

    def _sensor_points(self, times_s: Floats) -> Floats:
        """Interpolate where the sensor was. Future times, from a GPS that lags behind it, are taken straight ahead."""
        known_s, places = map(np.array, zip(*self._sensor_places, strict=True))
        velocity = (places[-1] - places[-2]) / (known_s[-1] - known_s[-2])
        found = np.interp(times_s, known_s, places) + np.maximum(times_s - known_s[-1], 0) * velocity
        return np.column_stack([found.real, found.imag])

    def _measure_nt(self, points: Floats, sensor_rad: float) -> Floats:
        """Return what the sensors read, in shape (points, sensors). A second sensor is above the first."""
        is_gradiometer = len(self._format.columns) > 1
        heights_m = [0.0, self._format.separation_m] if is_gradiometer else [0.0]
        fields_nt = np.column_stack([self.truth(points, up_m) for up_m in heights_m])
        fields_nt += self._rng.normal(self.settings.background_nt, self.settings.magnetometer_noise_nt, fields_nt.shape)
        heading_error_nt = self._heading_error(sensor_rad) + self._undeclared_heading_error(sensor_rad)
        if is_gradiometer:
            heading_error_nt *= self._format.separation_m  # a gradiometer's is given for each metre
        first_sensor_nt = fields_nt[:, 0]
        first_sensor_nt += heading_error_nt
        if drift_nt := self.settings.undeclared_drift_nt:
            fields_nt += np.interp(self.time_s / self.settings.undeclared_drift_every_s, range(len(drift_nt)), drift_nt)
        if self._station:
            change_nt, _ = self._station.change_nt(self._start_unix_s + self.time_s)
            fields_nt += change_nt
        if self.faults.has("dead-zone"):
            fields_nt *= 0
        return fields_nt

    def _receiver_clock(self) -> tuple[float, bool]:
        """Return the receiver's Unix time, and whether this is a leap second."""
        unix_s, is_leap_second = self.faults.clock(self._start_unix_s + self.time_s, self.time_s)
        return round(unix_s, 3), is_leap_second

    def _receiver_mode(self) -> str:
        """Return RMC's mode letter: no fix, autonomous or RTK fixed."""
        if self.faults.has("lost-fix"):
            return "N"
        return "A" if self.faults.has("rtk-loss") else "R"

    def _lon_lat(self, point: Floats) -> tuple[float, float]:
        lon, lat = self._frame.lon_lat(point[None])[0].tolist()
        return lon, lat

    def _true_deg(self, angle_rad: float) -> float:
        """Convert an angle in the frame to a true heading at the latest fix."""
        return self._frame.heading_deg(self._lon, self._lat, angle_rad)
