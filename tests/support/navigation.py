"""Play made-up receivers into a survey's sensing, on simulated time. Places are complex: east + i north, in metres."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from drivers.magnetometer import LineFormat
from drivers.ports import Chunk
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.sensing.sensor_input import GPS, MAGNETOMETER
from tests.support.sentences import sentence
from tests.support.surveys import lon_lat, write_survey

NOON_S = 43_200
START = 40 + 40j
_BASE_NT = 50_000  # a reading is this plus the time at which it was taken


def eastward(time_s, speed_mps=4.0):
    return START + speed_mps * time_s


def times(first_s, until_s, rate_hz):
    return [round(first_s + index / rate_hz, 6) for index in range(round((until_s - first_s) * rate_hz))]


def stamp(time_s, decimals=2):
    minutes, seconds = divmod(round((NOON_S + time_s) % 86_400, decimals), 60)
    return f"{minutes // 60:02.0f}{minutes % 60:02.0f}{seconds:0{decimals + 3 if decimals else 2}.{decimals}f}"


def _position(place):
    lon, lat = lon_lat((place.real, place.imag))[0]
    return f"{int(lat):02d}{lat % 1 * 60:010.7f},N,{int(lon):03d}{lon % 1 * 60:010.7f},E"


def _motion(velocity):
    return f"{abs(velocity) * 3600 / 1852:.3f}", f"{(90 - math.degrees(cmath.phase(velocity))) % 360:.1f}"


def gga_at(time_s, place, talker="GP", quality=4, decimals=2):
    return sentence(f"{talker}GGA,{stamp(time_s, decimals)},{_position(place)},{quality},12,0.8,3.0,M,48.0,M,,")


def rmc_at(time_s, place, velocity=4, talker="GP", mode="D", declination=","):
    knots, course = _motion(velocity)
    return sentence(f"{talker}RMC,{stamp(time_s)},A,{_position(place)},{knots},{course},140526,{declination},{mode}")


def vtg(velocity):
    knots, course = _motion(velocity)
    return sentence(f"GPVTG,{course},T,,M,{knots},N,,K,A")


def hdt(heading_deg):
    return sentence(f"HEHDT,{heading_deg % 360:.1f},T")


def stream(times_s, path=eastward):
    """A GGA from a path at each time, which arrives at once."""
    return [(time_s, gga_at(time_s, path(time_s))) for time_s in times_s]


class Moment(NamedTuple):
    time_s: float
    fault: str | None  # of the GPS
    distance_m: float


class Played:
    """What came of (arrival time, bytes) from the GPS, with a reading and a tick twenty times a second."""

    def __init__(self, folder, arrivals, until_s=None, distance_m=0.0, **changes):
        changes["conditioning"] = {"spike_nt": 0} | changes.get("conditioning", {})
        setup = SurveySetup.load(write_survey(folder, **changes))
        self.sensors = sensors = build_sensor_input(setup, LineFormat(), [], distance_m)
        sensors.has_begun = True
        sensors.pipeline.keeps_readings = True
        self.estimates, self.moments, self.alarms, readings = [], [], {}, []
        until_s = until_s or max(time_s for time_s, _ in arrivals) + 0.05
        ticks = [(time_s, None) for time_s in times(0.01, until_s, 20)]
        for time_s, data in sorted([*arrivals, *ticks], key=lambda item: item[0]):
            if data is not None:
                self.estimates += sensors.receive(Chunk(GPS, time_s, data))
                continue
            sensors.receive(Chunk(MAGNETOMETER, time_s, b"%.3f\n" % (_BASE_NT + time_s)))
            readings += sensors.take().readings
            fault = sensors.fault(GPS, time_s)
            self.moments.append(Moment(time_s, fault and fault.text, sensors.distance_m))
            self.alarms |= {alarm.source: alarm.text for alarm in sensors.alarms()}
        readings += sensors.take(is_last=True).readings
        origin = complex(*setup.site.frame.metres(lon_lat((0, 0)))[0])
        self.distance_m = sensors.distance_m
        self.read_s = np.array([reading.value - _BASE_NT for reading in readings])
        self.places = np.array([complex(reading.x_m, reading.y_m) - origin for reading in readings])
        self.lines = sum(reading.follows_gap for reading in readings)

    def steerable_s(self, after_s=0.0, before_s=math.inf):
        """The times at which the GPS had no fault."""
        return [it.time_s for it in self.moments if after_s < it.time_s < before_s and it.fault is None]

    def faults(self, after_s=0.0, before_s=math.inf):
        return {it.fault for it in self.moments if after_s < it.time_s < before_s and it.fault}

    def errors_m(self, path=eastward):
        """How far each placed reading is from where it was taken."""
        return np.abs(self.places - [path(time_s) for time_s in self.read_s])
