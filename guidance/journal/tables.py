"""What a survey has measured and been told, in WGS 84 so that it outlives changes to the boundary or the frame."""

import contextlib
import json
from pathlib import Path

import numpy as np
import shapely

from guidance.journal.checkpoint import Checkpoint
from guidance.mission.mission import Progress
from guidance.protocol.commands import Command, parse_command
from guidance.protocol.outbox import Body
from guidance.sensing.picks import Pick
from guidance.sensing.pipeline import Measurements, Observation, SharedSupport
from guidance.sensing.supports import Support
from guidance.sensing.swath import Vertex
from guidance.site.boundary import MAX_EXTENT_M, Site
from guidance.site.boundary_formats.geojson import read_geojson
from guidance.site.frame import Frame
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

SUPPORTS, PICKS, TRACK, OBSERVATIONS = "supports.csv", "picks.csv", "track.csv", "observations.csv"
FLEET, COMMANDS, EVENTS = "fleet.csv", "commands.jsonl", "events.jsonl"
HEADERS = {
    SUPPORTS: b"lon,lat,value,readings,distance_m\n",
    PICKS: b"lon,lat,amplitude_nt,width_m,pick\n",
    TRACK: b"lon,lat,line\n",
    OBSERVATIONS: b"lon,lat,positives,trials\n",
    FLEET: b"lon,lat,value,size,vehicle,meaning\n",
    COMMANDS: b"",
    EVENTS: b"",
}
OUTLINE_NAME = "surveyed-site.geojson"  # rough, but enough to tell one site's journal from another's


def read_journal(folder: Path, site: Site) -> Progress:
    """What the journal holds; nothing if there is none. A last line cut short by a crash is passed over."""
    lines, frame = {name: whole_lines(folder / name) for name in HEADERS}, site.frame
    if lines[SUPPORTS] or lines[FLEET]:
        check_site(folder, site)
    supports, picks, track, seen = (
        _rows(folder / it, lines[it], frame) for it in (SUPPORTS, PICKS, TRACK, OBSERVATIONS)
    )
    begins = (np.diff(track[:, 2], prepend=-1) != 0).tolist()
    measurements = Measurements(
        [Support(x_m, y_m, value, int(count)) for x_m, y_m, value, count, _ in supports.tolist()],
        list({row[4]: Pick(row[0], row[1], row[2], row[3], int(row[4])) for row in picks.tolist()}.values()),
        [Vertex(x_m, y_m, begun) for (x_m, y_m, _), begun in zip(track.tolist(), begins, strict=True)],
        [Observation(x_m, y_m, positives > 0) for x_m, y_m, positives, _ in seen.tolist()],
        [
            SharedSupport(row[0], row[1], row[2], row[3], *line.decode(errors="replace").strip().split(",")[4:6])
            for row, line in zip(_rows(folder / FLEET, lines[FLEET], frame, 2).tolist(), lines[FLEET], strict=True)
        ],
    )
    checkpoint = Checkpoint.read(folder, {name: len(it) for name, it in lines.items()})
    distance_m = supports[:, 4].max(initial=checkpoint.distance_m if checkpoint and measurements else 0)
    return Progress(measurements, float(distance_m), _commands(folder / COMMANDS, lines[COMMANDS]))


def read_distances(folder: Path, frame: Frame) -> Floats:
    """How far the vehicle had driven at each support."""
    return _rows(folder / SUPPORTS, whole_lines(folder / SUPPORTS), frame)[:, 4]


def check_site(folder: Path, site: Site) -> bool:
    """Refuses another site's journal. Returns whether this one's outline has been redrawn since the journal began."""
    if not (folder / OUTLINE_NAME).exists():
        return False
    if not (shapes := read_geojson(folder / OUTLINE_NAME).shapes):
        raise InputError(f"{folder / OUTLINE_NAME}: is damaged; remove it to go on")
    corners = site.frame.metres(shapes[0].rings[0])
    is_near = np.abs(corners - site.area.bounds[:2]).max() < 3 * MAX_EXTENT_M  # the frame wraps round further out
    if not (is_near and shapely.MultiPoint(corners).convex_hull.intersects(site.area)):
        raise InputError(f"{folder}: holds the survey of another site; choose another dir in [journal]")
    return bool(shapely.MultiPoint(corners).convex_hull.hausdorff_distance(site.area.convex_hull) > 1)


def whole_lines(path: Path) -> list[bytes]:
    """Those below the header. A power cut can leave zeros where the last ones should be."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    lines, header = data.split(b"\n")[:-1], HEADERS[path.name]
    if header and lines and lines[0].strip() != header.strip():
        raise InputError(f"{path}: is not a journal of this program; move it, or choose another dir in [journal]")
    return [line for line in lines[bool(header) :] if b"\0" not in line]


def latest_line(track: list[bytes]) -> int:
    """The number of the line of track that these rows end in."""
    return len({row.rpartition(b",")[2] for row in track})


def read_events(folder: Path) -> list[Body]:
    """Nothing else rests on them, so a damaged one is passed over."""
    events = []
    for line in whole_lines(folder / EVENTS):
        with contextlib.suppress(ValueError, KeyError, TypeError):
            event = json.loads(line)
            numbers = {key: float(event[key]) for key in ("unix_s", "distance_m")}
            events.append(numbers | {key: str(event[key]) for key in ("kind", "source", "text")})
    return events


def lines_of(measurements: Measurements, frame: Frame, distance_m: float, line: int) -> dict[str, list[str]]:
    """Each table's rows for a harvest. `line` is the number of the line of track that it continues."""
    supports, picks, track, seen = (
        measurements.supports,
        measurements.picks,
        measurements.track,
        measurements.observations,
    )
    tables = {
        SUPPORTS: [f"{it.value:.10g},{it.readings},{distance_m:.2f}" for it in supports],
        PICKS: [f"{it.amplitude_nt:.6g},{it.width_m:.3g},{it.number}" for it in picks],
        TRACK: list(map(str, line + np.cumsum([it.follows_gap for it in track], dtype=int))),
        OBSERVATIONS: [f"{int(it.is_positive)},1" for it in seen],
        FLEET: [f"{it.value:.10g},{it.size:.10g},{it.vehicle},{it.meaning}" for it in measurements.shared],
    }
    points = [row[:2] for rows in (supports, picks, track, seen, measurements.shared) for row in rows]
    places = (f"{lon:.9f},{lat:.9f}" for lon, lat in (frame.lon_lat(np.array(points)).tolist() if points else []))
    return {name: [f"{next(places)},{it}\n" for it in cells] for name, cells in tables.items()}


def _rows(path: Path, lines: list[bytes], frame: Frame, words: int = 0) -> Floats:
    """The numbers, which come before any `words`."""
    rows = np.empty((len(lines), HEADERS[path.name].count(b",") + 1 - words))
    for index, line in enumerate(lines):
        try:
            lon, lat, *rest = map(float, line.split(b",")[: -words or None])
            rows[index] = lon, lat, *rest
        except ValueError:
            rows[index] = np.nan
    rows[:, :2] = frame.metres(rows)
    if (is_damaged := ~np.isfinite(rows).all(axis=1)).any():
        raise InputError(f"{path}, line {is_damaged.argmax() + 2}: is damaged; remove that line to go on")
    return rows


def _commands(path: Path, lines: list[bytes]) -> tuple[Command, ...]:
    commands = []
    for number, line in enumerate(lines, 1):
        try:
            commands += [parse_command(json.loads(line))] if line.strip() else []
        except ValueError as error:
            raise InputError(f"{path}, line {number}: is damaged ({error}); remove that line to go on") from error
    return tuple(commands)
