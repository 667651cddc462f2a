"""Write routes in the format that a file's ending names."""

import re
from argparse import Namespace
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from guidance.cli.running import check_output
from guidance.cli.stored import survey_inputs
from guidance.loader.setup import SurveySetup
from guidance.operator.exports.features import SUFFIXES, Feature, FeatureType, writer_for
from guidance.operator.exports.missions import AutopilotMission, Fence
from guidance.planning.paths.simplifying import simplified
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import write_text

_DEFAULT_MAX_WAYPOINTS = 250
_MAX_FENCE_CORNERS = 70  # what ArduPilot's smaller boards hold
_FENCE_TOLERANCE_M = 0.01
_FENCE_MARGIN_M = 2.0  # ArduPilot's FENCE_MARGIN, unless it is changed
_MISSION_WRITERS = {".plan": AutopilotMission.as_plan, ".waypoints": AutopilotMission.as_waypoints}

Parts = list[Floats]  # one vehicle's waypoints, cut into as many parts as the limit on waypoints requires


class Written(NamedTuple):
    """What to tell the user of the files that were written."""

    summary: dict[str, Any]
    notes: list[str]


class _File(NamedTuple):
    """What goes into one file."""

    features: list[Feature]
    speed_mps: float  # of its first vehicle, which in a mission is the only one


class RouteFiles(NamedTuple):
    """Where and how a command writes its routes. Further vehicles and parts go into files named after `path`."""

    setup: SurveySetup
    path: Path
    max_waypoints: int | None  # in one part; None writes every point of the route
    altitude_m: float | None

    @classmethod
    def of(cls, setup: SurveySetup, options: Namespace, *inputs: Path | None) -> "RouteFiles":
        """Read the output options. What cannot be written is refused now, before any search."""
        path = options.out
        suffix = path.suffix.lower()
        check_output(path, *inputs, *survey_inputs(setup), suffixes=(*SUFFIXES, *_MISSION_WRITERS))
        if options.altitude_m and suffix not in _MISSION_WRITERS:
            raise InputError(f"{path}: --altitude-m is for {' and '.join(_MISSION_WRITERS)}")
        if suffix in _MISSION_WRITERS:
            setup.site.frame.need_georeference(f"{path}: an autopilot's mission")
        else:
            writer_for(path, setup.site.frame)  # called only for the errors that it raises
        default_max_waypoints = None if suffix == ".csv" else _DEFAULT_MAX_WAYPOINTS
        return cls(setup, path, options.max_waypoints or default_max_waypoints, options.altitude_m)

    def write(self, problem: PlanningProblem, routes: Sequence[Route]) -> Written:
        """Write one route for each vehicle, simplified if the number of waypoints is limited."""
        if self.max_waypoints is None:
            vehicles = [[_dense_points(route, problem.model.support_m)] for route in routes]
            return Written({}, self._write_parts(problem, vehicles))
        results = [simplified(route, problem, self.max_waypoints) for route in routes]
        vehicles = [
            [route.points[indices] for indices in result.parts] for route, result in zip(routes, results, strict=True)
        ]
        summary = {
            "waypoints": sum(len(points) for parts in vehicles for points in parts),
            "off_route_m": max(result.off_m for result in results),
        }
        return Written(summary, self._write_parts(problem, vehicles))

    @property
    def _suffix(self) -> str:
        return self.path.suffix.lower()

    def _write_parts(self, problem: PlanningProblem, vehicles: list[Parts]) -> list[str]:
        """Write each vehicle's parts, and return the notes on them."""
        files = self._files(vehicles, self._speeds_mps(problem, len(vehicles)))
        for path in files:
            check_output(path, *survey_inputs(self.setup), suffixes=(self._suffix,))

        fences, notes = self._geofence(problem, vehicles) if self._suffix == ".plan" else ([], [])
        for path, (features, speed_mps) in files.items():
            if self._suffix in _MISSION_WRITERS:
                mission = AutopilotMission(features[0].lon_lat, speed_mps, self.altitude_m, fences)
                write_text(path, _MISSION_WRITERS[self._suffix](mission))
            else:
                write_text(path, writer_for(path, self.setup.site.frame)(features))

        if any(len(parts) > 1 for parts in vehicles):
            notes.append(
                f"{self.max_waypoints} waypoints cannot trace the route, so it is in parts; see --max-waypoints"
            )
        if len(files) > 1:
            notes.append(f"{len(files)} files were written, from {self.path.name} to {list(files)[-1].name}")
        return notes + self._rename_stale_files(files)

    def _speeds_mps(self, problem: PlanningProblem, count: int) -> list[float]:
        """Return each vehicle's speed. Several are the first of the fleet, or else copies of the one in `problem`."""
        if count > 1 and self.setup.fleet:
            return [member.config.vehicle.speed_mps for member in self.setup.fleet[:count]]
        return [problem.speed_mps] * count

    def _files(self, vehicles: list[Parts], speeds_mps: list[float]) -> dict[Path, _File]:
        """Deal the parts into files. A mission holds one part, and the other formats one part of each vehicle's."""
        files: dict[Path, _File] = {}
        for vehicle, (parts, speed_mps) in enumerate(zip(vehicles, speeds_mps, strict=True), 1):
            for part, points in enumerate(parts, 1):
                stem = self.path.stem
                if vehicle > 1 and self._suffix in _MISSION_WRITERS:
                    stem += f"-vehicle-{vehicle}"
                if part > 1:
                    stem += f"-part-{part}"
                name = f"Vehicle {vehicle}, part {part}" if len(parts) > 1 else f"Vehicle {vehicle}"
                feature = Feature(FeatureType.ROUTE, name, self.setup.site.frame, points, {"vehicle": vehicle})
                files.setdefault(self.path.with_stem(stem), _File([], speed_mps)).features.append(feature)
        return files

    def _rename_stale_files(self, written: Collection[Path]) -> list[str]:
        """Add .old to what is left of an earlier route, and return a note if there was any.

        Such parts would be loaded after the new ones, and may not know of a new keep-out.
        """
        pattern = re.compile(rf"{re.escape(self.path.stem)}(-vehicle-\d+)?(-part-\d+)?{re.escape(self.path.suffix)}")
        stale = sorted(
            path for path in self.path.parent.iterdir() if pattern.fullmatch(path.name) and path not in written
        )
        for path in stale:
            check_output(path, *survey_inputs(self.setup), suffixes=(path.suffix.lower(),))
            try:
                path.replace(path.with_name(f"{path.name}.old"))
            except OSError as error:
                raise InputError(f"{path}: is of an earlier route, and cannot be renamed ({error.strerror})") from error
        return [f"{len(stale)} files of an earlier route now end in .old, such as {stale[0].name}"] if stale else []

    def _geofence(self, problem: PlanningProblem, vehicles: list[Parts]) -> tuple[list[Fence], list[str]]:
        """Return a fence round each keep-out, one round the site too if no leg leaves it, and the notes on them."""
        legs = shapely.GeometryCollection([_legs(points) for parts in vehicles for points in parts])
        zones = [shapely.Polygon(zone.exterior) for zone in shapely.get_parts(problem.keep_outs) if zone.area]
        fences = [self._fence(zone, keeps_in=False) for zone in zones]
        forbidden = list(zones)
        notes = []
        outlines = [shapely.Polygon(parcel.exterior) for parcel in shapely.get_parts(problem.area)]
        if len(outlines) == 1 and all(outlines[0].covers(part) for part in legs.geoms):
            fences.append(self._fence(outlines[0], keeps_in=True))
            forbidden.append(outlines[0].exterior)
        else:
            notes.append("the geofence has no outline: the site is in several parcels, or the route leaves it")

        if sum(len(fence.lon_lat) for fence in fences) > _MAX_FENCE_CORNERS:
            return [], [
                f"the plan has no geofence: the site has more than the {_MAX_FENCE_CORNERS} corners that one takes"
            ]
        nearest_m = min((legs.distance(shape) for shape in forbidden), default=np.inf)
        if nearest_m < _FENCE_MARGIN_M - _FENCE_TOLERANCE_M:
            notes.append(
                f"the route comes within {nearest_m:.2f} m of the geofence, and ArduPilot keeps {_FENCE_MARGIN_M:g} m "
                "from one; raise margin_m, or lower its FENCE_MARGIN"
            )
        return fences, notes

    def _fence(self, polygon: shapely.Polygon, keeps_in: bool) -> Fence:
        corners = shapely.get_coordinates(polygon.simplify(_FENCE_TOLERANCE_M).exterior)[:-1]
        return Fence(self.setup.site.frame.lon_lat(corners), keeps_in)


def _legs(points: Floats) -> shapely.Geometry:
    """Return the straight legs through some waypoints. A vehicle with nothing to do may have only one."""
    return shapely.LineString(points) if np.ptp(points, axis=0).any() else shapely.Point(points[0])


def _dense_points(route: Route, support_m: float) -> Floats:
    """Return a route's own points, with one more for each support."""
    along_m = np.union1d(route.along_m, route.stations_m(support_m))
    return Route.through(route.at(along_m)).points
