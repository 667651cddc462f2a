"""The sensing goes on from a checkpoint as if it had never stopped, and a foreign checkpoint does no harm."""

import ast
import copy
import inspect
import math
import os
import pickle
from collections import deque
from typing import NamedTuple

import msgpack
import numpy as np
import pytest

from drivers.instruments import G882Format
from drivers.magelement import MagElementFormat
from drivers.magnetometer import LineFormat
from drivers.ports import Chunk, PortChange
from guidance.journal import checkpoint
from guidance.journal.blocks import pack_block
from guidance.journal.checkpoint import Checkpoint, made_by, packed, unpacked
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.sensing.picks import Pick
from guidance.sensing.sensor_input import GPS, MAGNETOMETER
from guidance.sensing.state import Stateful
from guidance.sensing.watchdog import Watchdog
from guidance.site.frame import Frame
from sim.sensors import Magnetometer, nmea_epoch
from tests.support.surveys import lon_lat, write_survey

EVERY_OPTION = {
    "spike_nt": 4.0,
    "lag_s": 0.3,
    "forward_m": 1.0,
    "starboard_m": 0.5,
    "layback_m": 3.0,
    "heading_error_nt": [2.0, 0.5, -2.0, -0.5],
    "base_station": "base.csv",
    "base_level_nt": 49_000.0,
    "background_m": 12.0,
    "support_value": "maximum",
    "pick_nt": 5.0,
    "pick_merge_m": 0.5,
}
CASES = {  # the conditioning, the magnetometer's format and its rate
    "plain": ({}, G882Format(), 20),
    "every option": (EVERY_OPTION, LineFormat(), 20),
    "gradiometer": ({"pick_nt": 5.0}, LineFormat(second_column=2, separation_m=0.5), 20),
    "magelement": (EVERY_OPTION, MagElementFormat(), 1000),
}
EPOCH_S = 0.2
START_S = 8 * 3600  # of the day
BASE_STATION = "time,value\n2026-01-01T07:40:00,49001\n2026-01-01T07:45:40,49003\n"  # too old 40 s into the run


class Run(NamedTuple):
    setup: SurveySetup
    magnetometer_format: LineFormat
    items: list

    def new_sensors(self):
        return build_sensor_input(self.setup, self.magnetometer_format, [Pick(300.0, 200.0, 9.0, 1.5, 4)], 0.0)

    def sensors_after(self, count):
        sensors = self.new_sensors()
        for item in self.items[:count]:
            feed(sensors, item)
        return sensors

    def load(self, data):
        return unpacked(Checkpoint(0.0, {}, 0, made_by(self.setup), data), self.setup)


def place_at(time_s):
    """Round and round a circle, so that each anomaly is crossed again."""
    return 100 + 100j + 15 * np.exp(4j / 15 * time_s)


def gps_items(time_s, rng):
    if 20 <= time_s < 22:
        return [PortChange(GPS, time_s, "/dev/gps: disconnected")]
    place = place_at(time_s) + complex(*rng.normal(0, 0.05, 2)) + (80 if 30 <= time_s < 30.5 else 0)
    mode = "N" if 50 <= time_s < 52 else "A" if 8 <= time_s < 12 else "R"
    course_deg = None if time_s < 1 else -math.degrees(4 / 15 * time_s) % 360
    lon, lat = lon_lat((place.real, place.imag))[0]
    data = nmea_epoch(START_S + time_s, lon, lat, 4.0, course_deg, mode=mode)
    if 55 <= time_s < 56.5:
        data = rng.bytes(len(data))
    reopened = [PortChange(GPS, time_s, None)] if time_s == 22 else []
    return reopened + in_two_chunks(GPS, time_s, data, rng)


def magnetometer_items(time_s, rng, magnetometer, columns, rate_hz):
    if 35 <= time_s < 37:
        return [PortChange(MAGNETOMETER, time_s, "/dev/magnetometer: disconnected")]
    places = place_at(time_s - np.arange(EPOCH_S * rate_hz)[::-1] / rate_hz)
    anomalies_nt = sum(40 * np.exp(-(np.abs(places - place_at(over_s)) ** 2) / 2) for over_s in (5, 10, 16, 19))
    fields_nt = 5e4 + anomalies_nt[:, None] * [1, 0.5][:columns] + rng.normal(0, 0.1, (len(places), columns))
    if rng.random() < 0.1:
        fields_nt[-1, 0] += 900  # a spike, which is held until the next chunk
    if 14 <= time_s < 14.5:
        fields_nt[:] = 0
    if 44 <= time_s < 47:
        fields_nt[:] = 5e4
    data = magnetometer.send(fields_nt)
    if 25 <= time_s < 25.5:
        data = rng.bytes(len(data))
    reopened = [PortChange(MAGNETOMETER, time_s, None)] if time_s == 37 else []
    return reopened + in_two_chunks(MAGNETOMETER, time_s, data, rng)


def in_two_chunks(port, time_s, data, rng):
    cut = rng.integers(len(data) + 1)
    return [Chunk(port, time_s, data[:cut]), Chunk(port, time_s + 0.01, data[cut:])]


def make_run(folder, case):
    """A minute of both sensors' bytes, with one fault after another."""
    conditioning, magnetometer_format, rate_hz = CASES[case]
    (folder / "base.csv").write_text(BASE_STATION)
    vehicle = {"swath_m": 2.0, "heading_deg": 10.0}
    setup = SurveySetup.load(write_survey(folder, conditioning=conditioning, vehicle=vehicle))
    rng = np.random.default_rng(0)
    magnetometer = Magnetometer(magnetometer_format)
    items = []
    for epoch in range(300):
        time_s = round(epoch * EPOCH_S, 1)
        items += magnetometer_items(time_s, rng, magnetometer, len(magnetometer_format.columns), rate_hz)
        items += gps_items(time_s, rng)
    return Run(setup, magnetometer_format, items)


@pytest.fixture(scope="module", params=CASES)
def run(request, tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("run"), request.param)


@pytest.fixture(scope="module")
def full_run(tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("run"), "every option")


def feed(sensors, item):
    """Pass in one item, and return all that can then be seen from outside."""
    positions = list(sensors.receive(item))
    if item.at_s >= 2:
        sensors.has_begun = True
    is_tick = item.port == GPS
    return {
        "positions": positions,
        "measurements": sensors.take() if is_tick else None,
        "summary": sensors.summary.take() if is_tick else None,
        "faults": [sensors.fault(GPS, item.at_s), sensors.fault(MAGNETOMETER, item.at_s), *sensors.alarms()],
        "counts": (sensors.fixes, sensors.readings, sensors.rejected, sensors.distance_m),
        "motion": repr((sensors.motion.x_m, sensors.motion.angle_rad, sensors.motion.odometer.speed_mps)),
    }


def everything_in(value):
    """Every attribute of an object and of all that it holds, found without the help of `state`."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, list | tuple | deque):
        return type(value), getattr(value, "maxlen", None), list(map(everything_in, value))
    if isinstance(value, dict):
        return {key: everything_in(item) for key, item in value.items() if item != set()}
    if hasattr(value, "__dict__") and not isinstance(value, Frame):
        return type(value), {name: everything_in(item) for name, item in vars(value).items()}
    return "NaN" if value != value else value


def test_the_stream_has_the_faults_and_the_anomalies_that_it_is_meant_to(full_run):
    sensors = full_run.new_sensors()
    seen = [feed(sensors, item) for item in full_run.items]
    faults = " ".join({fault.text for outputs in seen for fault in outputs["faults"] if fault})
    for words in ("/dev/gps", "/dev/magnetometer", "jumped", "frozen", "fallen", "base station", "sky", "no NMEA"):
        assert words in faults
    assert sensors.pipeline.despiker.dropped > 20
    assert len(sensors.pipeline.picks) >= 5


@pytest.mark.long
def test_cut_anywhere_a_restored_input_goes_on_exactly_as_the_original(run):
    rng = np.random.default_rng(1)
    cuts = {0, *rng.choice(len(run.items), 150).tolist()}
    original = run.new_sensors()
    restored = deque(maxlen=3)  # each runs beside the original until three later cuts have been made
    from_every_cut = run.new_sensors()  # and this one is saved and restored again at each
    for index, item in enumerate(run.items):
        if index in cuts:
            restored.append(run.load(packed(original, run.setup)))
            from_every_cut = run.load(packed(from_every_cut, run.setup))
            assert everything_in(restored[-1]) == everything_in(original)
        expected = feed(original, item)
        for sensors in (*restored, from_every_cut):
            assert feed(sensors, item) == expected
    last = original.take(is_last=True)
    assert last.supports
    assert from_every_cut.take(is_last=True) == last


def test_the_comparison_notices_an_attribute_that_is_not_saved(full_run):
    sensors = full_run.sensors_after(100)
    restored = full_run.load(packed(sensors, full_run.setup))
    sensors.motion.odometer._forgotten = 1
    restored.motion.odometer._forgotten = 0
    assert everything_in(restored) != everything_in(sensors)


@pytest.mark.parametrize("kind", Stateful.__subclasses__(), ids=lambda kind: kind.__name__)
def test_no_attribute_but_the_state_is_assigned_once_an_object_is_built(kind):
    """This holds for the branches that no stream in a test reaches."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    methods = [node for node in definition.body if isinstance(node, ast.FunctionDef)]
    assigned = {
        ast.unparse(node)
        for method in methods
        if method.name not in ("__init__", "restore")
        for node in ast.walk(method)
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
    }
    assert assigned <= {"self._state"}, "keep what changes in the class's state dataclass, so that it is saved"


def test_a_later_run_does_not_get_the_starting_heading_back(full_run):
    sensors = build_sensor_input(full_run.setup, LineFormat(), [], 500.0)
    assert everything_in(full_run.load(packed(sensors, full_run.setup))) == everything_in(sensors)


def paths_in(plain, path=()):
    """The path to every value in plain data. Of a long list, only the ends are visited."""
    if path:
        yield path
    if isinstance(plain, dict):
        for key, item in plain.items():
            yield from paths_in(item, (*path, key))
    elif isinstance(plain, list):
        for index in range(len(plain)) if len(plain) <= 8 else (0, len(plain) - 1):
            yield from paths_in(plain[index], (*path, index))


def value_at(plain, path):
    for key in path:
        plain = plain[key]
    return plain


def changed(plain, path, value):
    """A copy of plain data with another value at a path."""
    if not path:
        return value
    other = copy.copy(plain)
    other[path[0]] = changed(plain[path[0]], path[1:], value)
    return other


@pytest.fixture(scope="module")
def saved(full_run):
    """A state from the middle of a run, as plain data, and the items that follow it."""
    data = packed(full_run.sensors_after(560), full_run.setup)
    return msgpack.unpackb(data, strict_map_key=False), full_run.items[560:600]


def test_a_state_is_plain_data(saved):
    plain, _ = saved
    kinds = {type(value_at(plain, path)) for path in paths_in(plain)}
    assert kinds <= {type(None), bool, int, float, str, bytes, list, dict}


@pytest.mark.long
def test_a_state_with_any_value_of_a_wrong_type_or_any_key_missing_or_added_is_passed_over(full_run, saved):
    plain, _ = saved
    assert full_run.load(msgpack.packb(plain)) is not None
    for path in [(), *paths_in(plain)]:
        value = value_at(plain, path)
        wrong = [msgpack.ExtType(1, b"")]
        if isinstance(value, dict) and path[-1:] not in [("details",), ("picks",)]:  # those may have any size
            wrong += [value | {"more": 0}, dict(list(value.items())[1:])]
        for other in wrong:
            assert full_run.load(msgpack.packb(changed(plain, path, other))) is None, path


@pytest.mark.parametrize(
    ("part", "name", "doubles"),
    [
        ("despiker", "held", [0.0] * 2),
        ("despiker", "held", [0.0] * 3 * 4),
        ("georeferencer", "waiting", [0.0] * 4),
        ("georeferencer", "waiting", [0.0] * 3 * 40_000),
        ("georeferencer", "waiting", [0.0, math.nan, 0.0]),
        ("reducer", "sums", []),
        ("reducer", "sums", [0.0] * 6),
        ("reducer", "sums", [0.0] * 7 * 2),
        ("reducer", "sums", [-1.0] * 7),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_no_array_of_a_wrong_shape_can_reach_a_kernel(full_run, saved, part, name, doubles):
    plain, _ = saved
    path = "sensors", "pipeline", part, "own", name
    assert isinstance(value_at(plain, path), bytes)
    assert full_run.load(msgpack.packb(changed(plain, path, np.array(doubles, "<f8").tobytes()))) is None


@pytest.mark.parametrize(
    "keys",
    [
        {"format": "os.system"},
        {"format": "magelement", "column": 3},
        {"column": 2**40},
        {"second_column": 2, "separation_m": 0.0},
        {"pattern": "("},
        {"pattern": "(?P<value>1{99999999999})"},
        {"pattern": "(" * 5000},
    ],
    ids=range(7),
)
def test_a_format_that_no_survey_file_could_give_is_passed_over(full_run, saved, keys):
    plain, _ = saved
    assert full_run.load(msgpack.packb(plain | {"line_format": plain["line_format"] | keys})) is None


def mutated(value, rng):
    choices = [None, True, 0, 1, -1, 2**53, 2**64 - 1, 0.0, -1.0, 1e-300, 1e29, -1e29, 1e300, math.inf, math.nan]
    choices += ["", "text", b"", b"\xff" * 24, [], [[]], {}, {1: 2}]
    if isinstance(value, list | bytes) and rng.random() < 0.7:
        choices = [value[1:], value[:-1], value[::-1], value * 2, value * 600, value[:0]]
    return choices[rng.integers(len(choices))]


@pytest.mark.long
def test_a_mutated_state_is_passed_over_or_else_can_be_gone_on_from(full_run, saved):
    plain, next_items = saved
    rng = np.random.default_rng(2)
    paths = list(paths_in(plain))
    candidates = []
    for _ in range(700):
        path = paths[rng.integers(len(paths))]
        candidates.append(msgpack.packb(changed(plain, path, mutated(value_at(plain, path), rng))))
    good = msgpack.packb(plain)
    for index in rng.integers(len(good), size=150):
        candidates += [good[:index], good[:index] + rng.bytes(1) + good[index + 1 :]]

    accepted = 0
    for data in candidates:
        sensors = full_run.load(data)
        if sensors is not None:
            accepted += 1
            for item in next_items:
                feed(sensors, item)
            sensors.take(is_last=True)
    assert 0.1 < accepted / len(candidates) < 0.5


def test_a_pickle_is_passed_over_and_neither_runs_code_nor_alters_a_class(full_run, tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    sets_attribute = b"cguidance.sensing.watchdog\nWatchdog\n(N(Vprobe\nI7\ndtb."
    for data in (pickle.dumps(MakesFolder()), sets_attribute, pickle.dumps(Watchdog()), b"", b"\x81\x90\x00"):
        assert full_run.load(data) is None
    assert not (tmp_path / "made").exists()
    assert not hasattr(Watchdog, "probe")


def test_a_state_of_another_version_is_passed_over_and_its_distance_still_counts(full_run, tmp_path, monkeypatch):
    setup = full_run.setup
    written = Checkpoint(123.5, {"supports.csv": 7}, 99, made_by(setup), packed(full_run.new_sensors(), setup))
    (tmp_path / checkpoint.FILE_NAME).write_bytes(pack_block(written))
    assert unpacked(written, setup) is not None
    monkeypatch.setattr(checkpoint, "STATE_VERSION", checkpoint.STATE_VERSION + 1)
    assert Checkpoint.read(tmp_path, {"supports.csv": 7}) == written
    assert unpacked(written, setup) is None


def test_the_stored_order_of_a_checkpoints_fields_is_kept(tmp_path):
    (tmp_path / checkpoint.FILE_NAME).write_bytes(pack_block([1.5, {"track.csv": 2}, 3, "by", b"state", "of later"]))
    expected = Checkpoint(distance_m=1.5, rows={"track.csv": 2}, offset=3, made_by="by", sensors=b"state")
    assert Checkpoint.read(tmp_path, {"track.csv": 2}) == expected
    assert Checkpoint.read(tmp_path, {"track.csv": 1}) is None


@pytest.mark.parametrize(
    "content", [None, 5, "text", {}, [], [1.0], [math.nan, {}], [1.0, []], [1.0, {"a": "b"}], [1.0, {}, -1]]
)
def test_a_file_that_holds_something_else_is_no_checkpoint(tmp_path, content):
    (tmp_path / checkpoint.FILE_NAME).write_bytes(pack_block(content))
    assert Checkpoint.read(tmp_path, {}) is None
