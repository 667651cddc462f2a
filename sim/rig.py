"""A vehicle with its sensors on a true field: a heading goes in, sensor bytes come out."""

import math
from array import array
from collections import deque
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from drivers.magelement import MagElementFormat
from drivers.magnetometer import LineFormat
from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.mount import HeadingError, Mount
from guidance.site.tables import position_columns, write_table
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from sim.faults import JUMP_M, Faults
from sim.sensors import Magnetometer, nmea_epoch
from sim.settings import Settings
from sim.truth import World
from sim.vehicle import Vehicle

MAX_TRACK_POINTS = 5_000_000
_START_UNIX_S = datetime(2026, 1, 1, 8, tzinfo=UTC).timestamp()


class Rig:
    """The sensor has the offsets, the lag and the errors that the survey file's [conditioning] corrects for."""

    def __init__(self, setup: SurveySetup, line_format: LineFormat, default_gps_hz: float) -> None:
        settings, problem, start = Settings.of(setup), setup.problem, setup.start
        if settings.drift_mps >= problem.speed_mps:
            raise InputError(f"{setup.config.path}: [sim] drift_mps: should be less than the vehicle's speed_mps")
        self.settings, self._frame, self._line_format = settings, setup.site.frame, line_format
        self._magnetometer = Magnetometer(line_format)
        self.magnetometer_hz = settings.magnetometer_hz or (1000 if isinstance(line_format, MagElementFormat) else 10)
        self.world = World(setup, settings)
        self.truth, errors = self.world.field_nt, setup.config.conditioning
        self._mount, self._lag_s = Mount(errors.forward_m, errors.starboard_m, errors.layback_m), errors.lag_s
        self._heading_error = HeadingError(errors.heading_error_nt, setup.site.angle_rad(0))
        self._station = setup.inputs.read_base_station()
        self.faults = Faults(settings.faults, np.random.default_rng([settings.seed, 3]))
        usual_s = math.ceil(self._station.times_unix_s[0]) if self._station else _START_UNIX_S
        self._start_unix_s = self.faults.start_unix_s(usual_s)
        self._sensor = deque([(0.0, self._mount.place(complex(*start[:2]), start.angle_rad)[0])], maxlen=1000)
        self.epoch_s = 1 / (settings.gps_hz or default_gps_hz)
        self.time_s = 0.0
        self._rng = np.random.default_rng([settings.seed, 2])
        self._lon, self._lat = self._frame.lon_lat(start.point[None])[0].tolist()
        towards_rad = self._frame.angle_rad(self._lon, self._lat, settings.drift_towards_deg)
        drift_mps = settings.drift_mps * math.cos(towards_rad), settings.drift_mps * math.sin(towards_rad)
        error_rad = math.radians(settings.steering_error_deg)
        self.vehicle = Vehicle(start, problem.speed_mps, problem.turn_radius_m, error_rad, drift_mps, self._rng)
        self._track = array("d", (start.x_m, start.y_m, 0.0))

    @property
    def utc_time_of_day_s(self) -> float:
        unix_s, is_leap_second = self._clock()
        return round(unix_s % 86_400 + is_leap_second, 3)

    @property
    def track(self) -> Floats:
        """Where the vehicle really went: rows of x, y, time."""
        return np.array(self._track).reshape(-1, 3)

    def advance(self, heading_deg: float | None, step_s: float) -> bytes:
        """Drive on a true heading, or stand still. Returns what the magnetometer sent meanwhile."""
        rate_hz, line_format = self.magnetometer_hz, self._line_format
        self.vehicle.advance(
            None if heading_deg is None else self._frame.angle_rad(self._lon, self._lat, heading_deg), step_s
        )
        counts = np.arange(int(self.time_s * rate_hz + 1e-6), int((self.time_s + step_s) * rate_hz + 1e-6)) + 1
        self.time_s += step_s
        self.faults.advance(self.time_s)
        if heading_deg is not None and len(self._track) < 3 * MAX_TRACK_POINTS:
            self._track.extend((*self.vehicle.pose[:2], self.time_s))
        place, angle_rad = self._mount.place(complex(*self.vehicle.pose[:2]), self.vehicle.pose.angle_rad)
        self._sensor.append((self.time_s, place))
        while len(self._sensor) > 2 and self._sensor[1][0] < self.time_s - step_s - self._lag_s:
            self._sensor.popleft()
        if not len(counts):
            return b""
        points = self._sensor_at(counts / rate_hz - self._lag_s)
        heights_m = [0.0, line_format.separation_m][: len(line_format.columns)]
        fields_nt = np.column_stack([self.truth(points, up_m) for up_m in heights_m])
        fields_nt += self._rng.normal(self.settings.background_nt, self.settings.magnetometer_noise_nt, fields_nt.shape)
        fields_nt[:, 0] += self._heading_error(angle_rad) * (line_format.separation_m if len(heights_m) > 1 else 1)
        if self._station:
            fields_nt += self._station.change_nt(self._start_unix_s + self.time_s)[0]
        return self.faults.on_the_wire(
            "magnetometer", self._magnetometer.send(fields_nt * (not self.faults.has("dead-zone")))
        )

    def _sensor_at(self, times_s: Floats) -> Floats:
        """Where the sensor was. Where it will be, for a GPS that lags behind it, is taken straight ahead."""
        known_s, places = map(np.array, zip(*self._sensor, strict=True))
        velocity = (places[-1] - places[-2]) / (known_s[-1] - known_s[-2])
        found = np.interp(times_s, known_s, places) + np.maximum(times_s - known_s[-1], 0) * velocity
        return np.column_stack([found.real, found.imag])

    def fix(self) -> bytes:
        """What the receiver sends now."""
        frame, pose, (east_mps, north_mps) = self._frame, self.vehicle.pose, self.vehicle.velocity_mps
        self._lon, self._lat = frame.lon_lat(self._rng.normal(pose.point, self.settings.gps_noise_m)[None])[0].tolist()
        speed_mps = math.hypot(east_mps, north_mps)
        course_deg = frame.heading_deg(self._lon, self._lat, math.atan2(north_mps, east_mps)) if speed_mps else None
        heading_deg = frame.heading_deg(self._lon, self._lat, pose.angle_rad) if pose.is_directed else None
        (unix_s, is_leap_second), faults = self._clock(), self.faults
        day = datetime.fromtimestamp(unix_s, UTC).strftime("%d%m%y")
        mode = "N" if faults.has("lost-fix") else "A" if faults.has("rtk-loss") else "R"
        lon, lat = (
            frame.lon_lat(pose.point[None] + JUMP_M)[0].tolist() if faults.has("jump") else (self._lon, self._lat)
        )
        motion, noise_m = (speed_mps, course_deg, heading_deg), self.settings.gps_noise_m
        return faults.on_the_wire(
            "gps", nmea_epoch(unix_s % 86_400, lon, lat, *motion, noise_m, day, mode, is_leap_second)
        )

    def _clock(self) -> tuple[float, bool]:
        unix_s, is_leap_second = self.faults.clock(self._start_unix_s + self.time_s, self.time_s)
        return round(unix_s, 3), is_leap_second

    def map_rmse_nt(self, points: Floats, mapped_nt: Floats) -> float:
        """The error of a map against the field that the magnetometer was in."""
        return float(np.sqrt(np.mean((mapped_nt - self.settings.background_nt - self.truth(points)) ** 2)))

    def write_track(self, path: Path) -> None:
        track = self.track
        write_table(path, position_columns(self._frame, track[:, :2]) | {"time_s": (track[:, 2], "%.3f")})
