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
from guidance.operator.exports.features import WRITERS, Feature
from guidance.operator.exports.missions import AutopilotMission, Fence
from guidance.planning.paths.simplifying import simplified
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import write_text

USUAL_WAYPOINTS = 250
MOST_FENCE_CORNERS = 70  # what ArduPilot's smaller boards hold
_MISSIONS = {".plan": AutopilotMission.as_plan, ".waypoints": AutopilotMission.as_waypoints}


class Written(NamedTuple):
    summary: dict[str, Any]
    notes: list[str]


class RouteFiles(NamedTuple):
    setup: SurveySetup
    path: Path
    most_waypoints: int | None
    altitude_m: float | None

    @classmethod
    def of(cls, setup: SurveySetup, options: Namespace, *inputs: Path | None) -> "RouteFiles":
        """What cannot be written is refused now, before any search."""
        path, suffix = options.out, options.out.suffix.lower()
        check_output(path, *inputs, *survey_inputs(setup), suffixes=(*WRITERS, *_MISSIONS))
        if options.altitude_m and suffix not in _MISSIONS:
            raise InputError(f"{path}: --altitude-m is for {' and '.join(_MISSIONS)}")
        if suffix in WRITERS:
            WRITERS[suffix]([])
        return cls(
            setup, path, options.max_waypoints or (None if suffix == ".csv" else USUAL_WAYPOINTS), options.altitude_m
        )

    def write(self, problem: PlanningProblem, routes: Sequence[Route]) -> Written:
        """One route for each vehicle."""
        if self.most_waypoints is None:
            stations_m = (np.union1d(it.along_m, it.stations_m(problem.model.support_m)) for it in routes)
            dense = [[Route.through(it.at(at_m)).points] for it, at_m in zip(routes, stations_m, strict=True)]
            return Written({}, self._write(problem, dense))
        found = [simplified(route, problem, self.most_waypoints) for route in routes]
        parts = [[route.points[part] for part in it.parts] for route, it in zip(routes, found, strict=True)]
        summary = {
            "waypoints": sum(len(it) for own in parts for it in own),
            "off_route_m": max(it.off_m for it in found),
        }
        return Written(summary, self._write(problem, parts))

    def _write(self, problem: PlanningProblem, parts: list[list[Floats]]) -> list[str]:
        """`parts` are each vehicle's. A mission holds one of them, and the other formats one of each vehicle's."""
        frame, suffix, notes = self.setup.site.frame, self.path.suffix.lower(), list[str]()
        files: dict[Path, list[Feature]] = {}
        for vehicle, own in enumerate(parts, 1):
            for part, points in enumerate(own, 1):
                ending = f"-vehicle-{vehicle}" if vehicle > 1 and suffix in _MISSIONS else ""
                ending += f"-part-{part}" if part > 1 else ""
                name = f"Vehicle {vehicle}" + (f", part {part}" if len(own) > 1 else "")
                feature = Feature("route", name, frame.lon_lat(points), {"vehicle": vehicle})
                files.setdefault(self.path.with_stem(self.path.stem + ending), []).append(feature)
        for path in files:
            check_output(path, *survey_inputs(self.setup), suffixes=(suffix,))
        fences = self._fences(problem, parts, notes) if suffix == ".plan" else []
        for path, features in files.items():
            if suffix in _MISSIONS:
                speed_mps = problem.speed_mps
                write_text(
                    path, _MISSIONS[suffix](AutopilotMission(features[0].lon_lat, speed_mps, self.altitude_m, fences))
                )
            else:
                write_text(path, WRITERS[suffix](features))
        if max(map(len, parts)) > 1:
            notes.append(
                f"{self.most_waypoints} waypoints cannot trace the route, so it is in parts; see --max-waypoints"
            )
        if len(files) > 1:
            notes.append(f"{len(files)} files were written, from {self.path.name} to {list(files)[-1].name}")
        return notes + self._set_aside(files)

    def _set_aside(self, written: Collection[Path]) -> list[str]:
        """Parts of an earlier route would be loaded after the new ones, and may not know of a new keep-out."""
        name = re.compile(rf"{re.escape(self.path.stem)}(-vehicle-\d+)?(-part-\d+)?{re.escape(self.path.suffix)}")
        stale = sorted(it for it in self.path.parent.iterdir() if name.fullmatch(it.name) and it not in written)
        for path in stale:
            check_output(path, *survey_inputs(self.setup), suffixes=(path.suffix.lower(),))
            try:
                path.replace(path.with_name(f"{path.name}.old"))
            except OSError as error:
                raise InputError(f"{path}: is of an earlier route, and cannot be renamed ({error.strerror})") from error
        return [f"{len(stale)} files of an earlier route now end in .old, such as {stale[0].name}"] if stale else []

    def _fences(self, problem: PlanningProblem, parts: list[list[Floats]], notes: list[str]) -> list[Fence]:
        """The keep-outs, and the outline too if the routes never leave it."""
        outlines = [shapely.Polygon(it.exterior) for it in shapely.get_parts(problem.area)]
        lines = shapely.multipoints(np.vstack([points for own in parts for points in own]))
        shapes = [(it, False) for it in shapely.get_parts(problem.keep_outs) if it.area]
        if len(outlines) == 1 and outlines[0].covers(lines):
            shapes.append((outlines[0], True))
        rings = [(shapely.get_coordinates(it.simplify(0.01).exterior)[:-1], keeps_in) for it, keeps_in in shapes]
        if sum(len(ring) for ring, _ in rings) > MOST_FENCE_CORNERS:
            notes.append(
                f"the plan has no geofence: the site has more than the {MOST_FENCE_CORNERS} corners that one takes"
            )
            return []
        return [Fence(self.setup.site.frame.lon_lat(ring), keeps_in) for ring, keeps_in in rings]
