"""How each record is stored in `records.bin`: a plain list that begins with its kind and its time.

Every journal that has been written must stay readable. So the kinds and the order of the values here never change. A
new value goes at the end of its list and is optional, and a reader passes over a kind that it does not know.
"""

import re
from dataclasses import asdict, astuple, replace
from typing import Any, assert_never

import numpy as np

from drivers.formats import FORMATS
from drivers.magnetometer_format import MagnetometerFormat
from drivers.ports import Chunk, PortChange
from guidance.journal import records
from guidance.journal.records import Record, RefitOutcome
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model, Parts
from guidance.levelling.corrections import Corrections
from guidance.loader.revision import Revision
from guidance.planning.plan import Plan
from guidance.planning.route import Route
from guidance.planning.stopping import StopRule
from guidance.protocol.commands import parse_action
from guidance.protocol.share import ShareMessage
from guidance.targets.target import Status, Target
from guidance.util.arrays import Floats
from guidance.util.notes import Failure, Fault, Note

FORMAT = 2

Stored = list[Any]


def encode(record: Record) -> Stored:
    """A record as plain data."""
    match record:
        case records.Received(now_s, Chunk(port, at_s, data)):
            return ["bytes", now_s, port, at_s, data]
        case records.Tick(now_s):
            return ["tick", now_s]
        case records.Received(now_s, change):
            assert isinstance(change, PortChange)
            return ["port", now_s, change.port, change.at_s, change.problem or ""]
        case records.Start(now_s, unix_s, settings, magnetometer_format, revision):
            about = {
                "format": FORMAT,
                "unix_s": unix_s,
                "settings": settings,
                "line_format": format_keys(magnetometer_format),
            }
            return ["start", now_s, about, int(revision)]
        case records.Begun(now_s):
            return ["begin", now_s]
        case records.Planned(now_s, result):
            return ["plan", now_s, *(_encode_failure(result) if isinstance(result, Failure) else _encode_plan(result))]
        case records.Refitted(now_s, refit):
            return ["study", now_s, *(_encode_failure(refit) if isinstance(refit, Failure) else _encode_refit(refit))]
        case records.Targeted(now_s, targets):
            values = _encode_failure(targets) if isinstance(targets, Failure) else [list(map(_encode_target, targets))]
            return ["targets", now_s, *values]
        case records.Commanded(now_s, command):
            return ["command", now_s, command.body()]
        case records.Shared(now_s, share):
            return ["share", now_s, share.body()]
        case records.BaseStationRead(now_s, unchanged, times_unix_s, changes_nt, left_out):
            return [
                "base",
                now_s,
                unchanged,
                _doubles(times_unix_s),
                _doubles(changes_nt),
                *([left_out] if left_out else []),
            ]
        case records.AlarmSet(now_s, source, fault):
            return ["alarm", now_s, source, None if fault is None else fault.text]
        case records.StateCheck(now_s, supports, distance_m, mean_variance):
            return ["state", now_s, [supports, distance_m, mean_variance]]
        case records.Stop(now_s):
            return ["stop", now_s]
        case _:
            assert_never(record)


def decode(stored: Stored) -> Record | None:
    """The record that `encode` stored; None if its kind is not known."""
    match stored:
        case ["bytes", now_s, port, at_s, data, *_]:
            return records.Received(now_s, Chunk(port, at_s, data))
        case ["tick", now_s, *_]:
            return records.Tick(now_s)
        case ["port", now_s, port, at_s, problem, *_]:
            return records.Received(now_s, PortChange(port, at_s, problem or None))
        case ["start", now_s, about, *more]:
            revision = more[0] if more else Revision.FIRST
            return records.Start(now_s, about["unix_s"], about["settings"], format_of(about["line_format"]), revision)
        case ["begin", now_s, *_]:
            return records.Begun(now_s)
        case ["plan", now_s, str(text), *more]:
            return records.Planned(now_s, Failure(*_decode_notes([text], *more)))
        case ["plan", now_s, values, *more]:
            return records.Planned(now_s, _decode_plan(values, *more))
        case ["study", now_s, str(text), *more]:
            return records.Refitted(now_s, Failure(*_decode_notes([text], *more)))
        case ["study", now_s, values, *more]:
            return records.Refitted(now_s, _decode_refit(values, *more))
        case ["targets", now_s, str(text), *more]:
            return records.Targeted(now_s, Failure(*_decode_notes([text], *more)))
        case ["targets", now_s, targets, *_]:
            return records.Targeted(now_s, list(map(_decode_target, targets)))
        case ["command", now_s, keys, *_]:
            return records.Commanded(now_s, parse_action(keys))
        case ["share", now_s, keys, *_]:
            return records.Shared(now_s, ShareMessage.model_validate(keys))
        case ["base", now_s, unchanged, times, changes, *more]:
            times_unix_s, changes_nt = np.frombuffer(times, "<f8"), np.frombuffer(changes, "<f8")
            return records.BaseStationRead(now_s, unchanged, times_unix_s, changes_nt, *more[:1])
        case ["alarm", now_s, source, text, *_]:
            return records.AlarmSet(now_s, source, None if text is None else Fault(source, text))
        case ["state", now_s, [supports, distance_m, mean_variance, *_], *_]:
            return records.StateCheck(now_s, supports, distance_m, mean_variance)
        case ["stop", now_s, *_]:
            return records.Stop(now_s)
    return None


def format_keys(magnetometer_format: MagnetometerFormat) -> dict[str, Any]:
    """A magnetometer's format as plain data: its name, and its fields by their names."""
    name = next(name for name, format_class in FORMATS.items() if type(magnetometer_format) is format_class)
    return {"format": name} | asdict(magnetometer_format)


def format_of(keys: dict[str, Any]) -> MagnetometerFormat:
    """The format that `format_keys` described."""
    return FORMATS[keys["format"]](**{key: value for key, value in keys.items() if key != "format"})


def _doubles(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def _codes(notes: list[Note] | tuple[Note, ...]) -> Stored:
    return [[note.code, float(note.size)] for note in notes]


def _decode_notes(texts: list[str], codes: Stored | None = None, *_: Any) -> list[Note]:
    """A record without codes is from a version that knew a note by its text, apart from the values of its digits."""
    if codes is None:
        return [Note(re.sub(r"\d", "0", text), text) for text in texts]
    return [Note(code, text, size) for text, (code, size) in zip(texts, codes, strict=True)]


def _encode_failure(failure: Failure) -> Stored:
    return [failure.note.text, _codes([failure.note])]


def _encode_plan(plan: Plan) -> Stored:
    values = [
        _doubles(plan.route.points),
        plan.route.kinds.astype("u1").tobytes(),
        _doubles(plan.waypoints_m),
        bool(plan.is_new),
        float(plan.mean_variance),
        plan.ends_by.value,
        None if plan.lawnmower_m is None else float(plan.lawnmower_m),
        [note.text for note in plan.notes],
    ]
    return [values, _codes(plan.notes)]


def _decode_plan(values: Stored, *more: Any) -> Plan:
    points, kinds, waypoints_m, is_new, mean_variance, ends_by, lawnmower_m, texts = values
    return Plan(
        route=Route(np.frombuffer(points, "<f8").reshape(-1, 2), np.frombuffer(kinds, "u1").astype(np.int64)),
        waypoints_m=np.frombuffer(waypoints_m, "<f8"),
        is_new=is_new,
        mean_variance=mean_variance,
        ends_by=StopRule(ends_by),
        lawnmower_m=lawnmower_m,
        first_route_s=0.0,
        notes=tuple(_decode_notes(texts, *more)),
    )


def _encode_target(target: Target) -> Stored:
    number, *figures, status = target
    return [number, [float(figure) for figure in figures], str(status)]


def _decode_target(values: Stored) -> Target:
    number, figures, status, *_ = values
    return Target._make([number, *figures, Status(status)])


def _encode_refit(refit: RefitOutcome) -> Stored:
    model = refit.model
    shape = model.covariance
    values = [
        [shape.family, shape.range_m, shape.smoothness, shape.minor_ratio, shape.major_angle_rad],
        [model.sill, model.nugget, model.support_m, model.neighbourhood_m, model.mean],
        refit.is_learned,
        refit.cross_validation,
        [note.text for note in refit.notes],
    ]
    optional: Stored = [model.parts and list(astuple(model.parts))]
    if refit.corrections:
        optional += [list(astuple(refit.corrections)), refit.levelling]
    return [values, _codes(refit.notes), *(optional if any(optional) else [])]


def _decode_refit(
    values: Stored,
    codes: Stored | None = None,
    parts: Stored | None = None,
    corrections: Stored | None = None,
    levelling: dict[str, Any] | None = None,
    *_: Any,
) -> RefitOutcome:
    shape, scales, is_learned, cross_validation, texts = values
    family, range_m, smoothness, minor_ratio, angle_rad = shape
    sill, nugget, support_m, neighbourhood_m, mean = scales
    covariance = Covariance(
        family=family, range_m=range_m, smoothness=smoothness, minor_ratio=minor_ratio, major_angle_rad=angle_rad
    )
    model = Model(covariance, sill=sill, nugget=nugget, support_m=support_m, neighbourhood_m=neighbourhood_m, mean=mean)
    if parts:
        model = replace(model, parts=Parts(*parts))
    notes = _decode_notes(texts, codes)
    return RefitOutcome(
        model, is_learned, cross_validation, notes, Corrections(*corrections) if corrections else None, levelling
    )
