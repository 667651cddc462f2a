"""What a survey has measured and been told, in WGS 84 so that it outlives changes to the boundary or the frame.

On a local grid, `x,y` stand in each table where `lon,lat` would.
"""

import contextlib
import json
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from guidance.journal.checkpoint import Checkpoint
from guidance.mission.progress import Progress
from guidance.protocol.commands import Action, parse_action
from guidance.protocol.topics import EventKind
from guidance.sensing.acquisition import FIX_GRADES, Acquisition
from guidance.sensing.measurements import Measurements, Observation, SharedSupport
from guidance.sensing.picks import Pick
from guidance.sensing.supports import Support
from guidance.sensing.swath import Vertex
from guidance.site.boundary import MAX_EXTENT_M, Site
from guidance.site.boundary_formats.geojson import read_geojson
from guidance.site.frame import Frame
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

SUPPORTS = "supports.csv"
ACQUISITION = "acquisition.csv"
PICKS = "picks.csv"
TRACK = "track.csv"
PROFILE = "profile.csv"
OBSERVATIONS = "observations.csv"
FLEET = "fleet.csv"
COMMANDS = "commands.jsonl"
EVENTS = "events.jsonl"
HEADERS = {
    SUPPORTS: b"lon,lat,value,readings,distance_m\n",
    PICKS: b"lon,lat,amplitude_nt,width_m,pick\n",
    TRACK: b"lon,lat,line\n",
    OBSERVATIONS: b"lon,lat,positives,trials\n",
    FLEET: b"lon,lat,value,size,vehicle,meaning\n",
    ACQUISITION: f"lon,lat,{','.join(Acquisition._fields[2:])}\n".encode(),
    PROFILE: b"lon,lat,value,threshold_nt,height_m,begins\n",
    COMMANDS: b"",
    EVENTS: b"",
}
OUTLINE_NAME = "surveyed-site.geojson"  # rough, but enough to tell one site's journal from another's

_FLEET_TEXT_COLUMNS = 2  # at the end of each row
_LEAST_GIVEN = 10
_OLD_REVISIT_ENDING = "the extra passes begin"  # of the text that marks them in a journal with no `begins_revisits`
_PROFILE_CELLS = "%.3f,%.3g,%.2f,%d"


class LoggedEvent(NamedTuple):
    """One line of `events.jsonl`."""

    unix_s: float
    distance_m: float
    kind: str
    source: str
    text: str
    ending: Any = None  # on a `stop` event: what `journal/endings.py` keeps
    begins_revisits: bool | None = None  # True on the `stage` event at which the extra passes begin


def header_of(name: str, frame: Frame) -> bytes:
    """The first line of one of the tables, for a site in that frame."""
    return HEADERS[name] if frame.is_georeferenced else _local_header(name)


def _local_header(name: str) -> bytes:
    return HEADERS[name].replace(b"lon,lat,", b"x,y,")


def read_journal(folder: Path, site: Site) -> Progress:
    """What the journal holds, but for its profile; nothing if there is none. A torn last line is passed over."""
    lines = {name: whole_lines(folder / name, site.frame) for name in HEADERS}
    if lines[SUPPORTS] or lines[FLEET]:
        check_site(folder, site)

    def numbers(name: str, text_columns: int = 0) -> list[list[float]]:
        rows: list[list[float]] = _numbers(folder / name, lines[name], site.frame, text_columns).tolist()
        return rows

    supports = numbers(SUPPORTS)
    measurements = Measurements(
        supports=[Support(x_m, y_m, value, int(readings)) for x_m, y_m, value, readings, _ in supports],
        picks=_picks(numbers(PICKS)),
        track=_track(numbers(TRACK)),
        observations=[Observation(x_m, y_m, positives > 0) for x_m, y_m, positives, _ in numbers(OBSERVATIONS)],
        shared=_shared(numbers(FLEET, _FLEET_TEXT_COLUMNS), lines[FLEET]),
        given=_given_count([distance_m for *_, distance_m in supports]),
        acquisitions=[_acquisition(row) for row in numbers(ACQUISITION)],
    )
    checkpoint = Checkpoint.read(folder, {name: len(table) for name, table in lines.items()})
    distances_m = [distance_m for *_, distance_m in supports]
    is_this_site = bool(measurements) or is_unchanged_site(folder, site)
    distances_m.append(checkpoint.distance_m if checkpoint and is_this_site else 0.0)
    commands = _commands(folder / COMMANDS, lines[COMMANDS])
    stages = [event for event in read_events(folder) if event.kind == EventKind.STAGE]
    revisits_m = [event.distance_m for event in stages if event.begins_revisits]
    return Progress(
        measurements,
        float(max(distances_m)),
        commands,
        has_opened=bool(stages),
        revisits_from_m=min(revisits_m, default=None),
    )


def _given_count(distances_m: list[float]) -> int:
    """How many supports `condition` wrote, with no distance. A vehicle that never moved may leave a few like them."""
    count = next((index for index, distance_m in enumerate(distances_m) if distance_m), len(distances_m))
    return count if count >= _LEAST_GIVEN else 0


def read_distances(folder: Path, frame: Frame) -> Floats:
    """How far the vehicle had driven at each support."""
    *_, distances_m = _numbers(folder / SUPPORTS, whole_lines(folder / SUPPORTS, frame), frame).T
    return np.asarray(distances_m)


def read_profile(folder: Path, frame: Frame) -> Floats:
    """The journal's profile. It has no rows if anomalies were not picked, or for runs of an earlier version."""
    return _numbers(folder / PROFILE, whole_lines(folder / PROFILE, frame), frame)


def read_events(folder: Path) -> list[LoggedEvent]:
    """The logged events. No data rests on them, so a damaged one is passed over."""
    events = []
    for line in whole_lines(folder / EVENTS):
        with contextlib.suppress(ValueError, KeyError, TypeError):
            keys = json.loads(line)
            kind, source, text = (str(keys[key]) for key in ("kind", "source", "text"))
            unix_s, distance_m = float(keys["unix_s"]), float(keys["distance_m"])
            begins_revisits = keys.get("begins_revisits") is True or text.endswith(_OLD_REVISIT_ENDING) or None
            events.append(LoggedEvent(unix_s, distance_m, kind, source, text, keys.get("ending"), begins_revisits))
    return events


def check_site(folder: Path, site: Site) -> bool:
    """Refuse another site's journal. Returns whether this site's outline has been redrawn since the journal began."""
    path = folder / OUTLINE_NAME
    if not path.exists():
        return False
    shapes = read_geojson(path).shapes
    if not shapes:
        raise InputError(f"{path}: is damaged; remove it to go on")
    corners = site.frame.points_at(shapes[0].rings[0])
    is_near = np.abs(corners - site.area.bounds[:2]).max() < 3 * MAX_EXTENT_M  # the frame wraps round further out
    if not (is_near and shapely.MultiPoint(corners).convex_hull.intersects(site.area)):
        raise InputError(f"{folder}: holds the survey of another site; choose another dir in [journal]")
    return bool(shapely.MultiPoint(corners).convex_hull.hausdorff_distance(site.area.convex_hull) > 1)


def is_unchanged_site(folder: Path, site: Site) -> bool:
    """Whether the journal began on this very outline. One that holds no data yet may be taken over by another site."""
    try:
        return (folder / OUTLINE_NAME).exists() and not check_site(folder, site)
    except InputError:
        return False


def whole_lines(path: Path, frame: Frame | None = None) -> list[bytes]:
    """A table's complete lines, below its header. A power cut can leave zeros where the last ones should be.

    With a `frame`, the table's positions must be of its sort.
    """
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    lines = data.split(b"\n")[:-1]
    if HEADERS[path.name] and lines:
        _check_header(path, lines.pop(0).strip() + b"\n", frame)
    return [line for line in lines if b"\0" not in line]


def _check_header(path: Path, header: bytes, frame: Frame | None) -> None:
    if header not in (HEADERS[path.name], _local_header(path.name)):
        raise InputError(f"{path}: is not a journal of this program; move it, or choose another dir in [journal]")
    if frame and header != header_of(path.name, frame):
        made_for = "a site on a local grid" if frame.is_georeferenced else "a georeferenced site"
        raise InputError(f"{path}: was made for {made_for}, unlike this one; choose another dir in [journal]")


def latest_line(track: list[bytes]) -> int:
    """The number of the line of track that these rows of `track.csv` end in."""
    return len({row.rpartition(b",")[2] for row in track})


def lines_of(measurements: Measurements, frame: Frame, distance_m: float, track_line: int) -> dict[str, list[str]]:
    """Each table's new rows for some measurements. `track_line` numbers the line that their track continues."""
    _, *line_numbers = accumulate((int(vertex.follows_gap) for vertex in measurements.track), initial=track_line)
    after_place = {
        SUPPORTS: [f"{row.value:.10g},{row.readings},{distance_m:.2f}" for row in measurements.supports],
        PICKS: [f"{row.amplitude_nt:.6g},{row.width_m:.3g},{row.number}" for row in measurements.picks],
        TRACK: list(map(str, line_numbers)),
        OBSERVATIONS: [f"{int(row.is_positive)},1" for row in measurements.observations],
        FLEET: [f"{row.value:.10g},{row.size:.10g},{row.vehicle},{row.meaning}" for row in measurements.shared],
        ACQUISITION: [_acquisition_cells(row) for row in measurements.acquisitions],
        PROFILE: [_PROFILE_CELLS % tuple(row) for row in measurements.profile[:, 2:].tolist()],
    }
    in_order = (
        measurements.supports,
        measurements.picks,
        measurements.track,
        measurements.observations,
        measurements.shared,
        measurements.acquisitions,
    )
    points = [(row.x_m, row.y_m) for rows in in_order for row in rows] + measurements.profile[:, :2].tolist()
    positions = frame.positions(np.array(points)).tolist() if points else []  # one conversion serves every table
    line = "%.9f,%.9f,%s\n" if frame.is_georeferenced else "%.4f,%.4f,%s\n"  # to a tenth of a millimetre
    places = iter(positions)
    return {
        name: [line % (*next(places), cells) for cells in rows] if rows else [] for name, rows in after_place.items()
    }


def _numbers(path: Path, lines: list[bytes], frame: Frame, text_columns: int = 0) -> Floats:
    """A table's numbers, with its positions turned into frame points. Raises InputError at a damaged line."""
    rows = np.empty((len(lines), HEADERS[path.name].count(b",") + 1 - text_columns))
    for index, line in enumerate(lines):
        try:
            lon, lat, *rest = map(float, line.split(b",")[: -text_columns or None])
            rows[index] = lon, lat, *rest
        except ValueError:
            rows[index] = np.nan
    rows[:, :2] = frame.points_at(rows)
    is_damaged = ~np.isfinite(rows).all(axis=1)
    if is_damaged.any():
        raise InputError(f"{path}, line {is_damaged.argmax() + 2}: is damaged; remove that line to go on")
    return rows


def _acquisition_cells(acquisition: Acquisition) -> str:
    _, _, unix_s, *figures, grade = acquisition
    return f"{unix_s:.3f},{','.join(f'{round(figure, 4) + 0:.4g}' for figure in figures)},{grade}"


def _acquisition(row: list[float]) -> Acquisition:
    return Acquisition._make([*row[:-1], min(max(int(row[-1]), 0), len(FIX_GRADES) - 1)])


def _picks(rows: list[list[float]]) -> list[Pick]:
    """A later row with the same number replaces the earlier one."""
    picks = (Pick(x_m, y_m, amplitude_nt, width_m, int(number)) for x_m, y_m, amplitude_nt, width_m, number in rows)
    return list({pick.number: pick for pick in picks}.values())


def _track(rows: list[list[float]]) -> list[Vertex]:
    vertices = []
    last_line = None
    for x_m, y_m, line in rows:
        vertices.append(Vertex(x_m, y_m, follows_gap=line != last_line))
        last_line = line
    return vertices


def _shared(rows: list[list[float]], lines: list[bytes]) -> list[SharedSupport]:
    supports = []
    for (x_m, y_m, value, size), line in zip(rows, lines, strict=True):
        *_, vehicle, meaning = line.decode(errors="replace").strip().split(",")
        supports.append(SharedSupport(x_m, y_m, value, size, vehicle, meaning))
    return supports


def _commands(path: Path, lines: list[bytes]) -> tuple[Action, ...]:
    commands = []
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                commands.append(parse_action(json.loads(line)))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: is damaged ({error}); remove that line to go on") from error
    return tuple(commands)
