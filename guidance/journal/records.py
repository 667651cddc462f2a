"""Everything that can change a survey, as it is recorded: plain lists that begin with a kind and the time."""

from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from drivers.formats import FORMATS
from drivers.magnetometer import LineFormat
from drivers.ports import Chunk, PortChange
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.mapping.refit import RefitRequest, RefitResult, Refitter
from guidance.planning.plan import Plan
from guidance.planning.route import Route
from guidance.planning.stopping import StopRule
from guidance.protocol.commands import Command, parse_command
from guidance.util.notes import Note

FORMAT = 2

Step = list[Any]


def format_keys(line_format: LineFormat) -> dict[str, Any]:
    return {"format": next(name for name, kind in FORMATS.items() if type(line_format) is kind)} | asdict(line_format)


def format_of(keys: dict[str, Any]) -> LineFormat:
    return FORMATS[keys["format"]](**{key: value for key, value in keys.items() if key != "format"})


def port_step(item: Chunk | PortChange, now_s: float) -> Step:
    return ["bytes" if isinstance(item, Chunk) else "port", now_s, *item]


def port_item(step: Step) -> Chunk | PortChange:
    return (Chunk if step[0] == "bytes" else PortChange)(*step[2:])


def plan_step(result: Plan | str, now_s: float) -> Step:
    if isinstance(result, str):
        return ["plan", now_s, result]
    arrays = result.route.points.astype("<f8"), result.route.kinds.astype("u1"), result.waypoints_m.astype("<f8")
    lawnmower_m = None if result.lawnmower_m is None else float(result.lawnmower_m)
    rest = (
        bool(result.is_new),
        float(result.mean_variance),
        result.ends_by,
        lawnmower_m,
        [it.text for it in result.notes],
    )
    return ["plan", now_s, [*(array.tobytes() for array in arrays), *rest]]


def plan_of(step: Step) -> Plan | str:
    if isinstance(step[2], str):
        return step[2]
    points, kinds, waypoints_m, is_new, mean_variance, ends_by, lawnmower_m, notes = step[2]
    route = Route(np.frombuffer(points, "<f8").reshape(-1, 2), np.frombuffer(kinds, "u1").astype(np.int64))
    return Plan(
        route,
        np.frombuffer(waypoints_m, "<f8"),
        is_new,
        mean_variance,
        StopRule(ends_by),
        lawnmower_m,
        0.0,
        tuple(Note(it, it) for it in notes),
    )


def study_step(result: RefitResult | str, now_s: float) -> Step:
    """Only the model is kept. The rest of what a study finds follows from that and the data."""
    if isinstance(result, str):
        return ["study", now_s, result]
    covariance, *rest = astuple(result.kriged_map.model)
    return [
        "study",
        now_s,
        [covariance, rest, result.is_learned, result.cross_validation, [it.text for it in result.notes]],
    ]


def refit_result_of(step: Step, refitter: Refitter, refit_request: RefitRequest) -> RefitResult | str:
    if isinstance(step[2], str):
        return step[2]
    covariance, rest, is_learned, checks, notes = step[2]
    refit_result = refitter.study(refit_request._replace(model=Model(Covariance(*covariance), *rest), learns=False))
    return refit_result._replace(is_learned=is_learned, cross_validation=checks, notes=[Note(it, it) for it in notes])


def command_step(command: Command, now_s: float) -> Step:
    return ["command", now_s, command.keys]


def command_of(step: Step) -> Command:
    return parse_command(step[2])
