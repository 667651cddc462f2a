"""The report's record of how the data was acquired and processed, as numbers and text for the template."""

from collections import Counter
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from guidance.config.values import Section
from guidance.levelling.circumstances import DATED_UNIX_S
from guidance.levelling.estimation import LEAST_ROWS
from guidance.loader.targets import reading_of
from guidance.operator.report.contents import ReportContents
from guidance.sensing.acquisition import FIX_GRADES

_MOST_DAYS = 31  # that are listed
_MOST_FAILED_LINES = 20
_PRIVATE_KEYS = {"port", "baud"}  # of the vehicle's own network and devices

Values = dict[str, object]


def record(contents: ReportContents) -> Values:
    """When the survey was made, and with what."""
    config = contents.setup.config
    acquisitions = contents.progress.measurements.acquisitions
    grades = Counter(row.fix_grade for row in acquisitions if row.fix_grade)
    return {
        "days": _days([row.unix_s for row in acquisitions] or [event.unix_s for event in contents.events or []]),
        "is_from_table": bool(contents.progress.measurements.given),
        "sensor": _sensor(contents),
        "fixes": [f"{FIX_GRADES[grade]} on {100 * n / grades.total():.3g}%" for grade, n in grades.most_common()],
        "swath_m": config.vehicle.swath_m,
        "pick_nt": config.conditioning.pick_nt,
        "pick_follows_noise": config.follows_noise,
        "version": version("survey-guidance"),
    }


def quality(contents: ReportContents) -> Values:
    """The checks, and the ground that failed them."""
    review = contents.review
    lines = sorted(review.failed_lines, key=lambda line: -line.length_m)
    return {
        "rows": [row._asdict() | {"name": row.name.value, "outcome": row.outcome} for row in review.results],
        "made": sum(row.has_passed is not None for row in review.results),
        "failed": [row.name.value for row in review.results if row.has_passed is False],
        "line_count": len(lines),
        "lines_m": float(sum(line.length_m for line in lines)),
        "lines": [
            {
                "length_m": line.length_m,
                "checks": ", ".join(line.checks),
                "ends": [contents.position_text(*line.points[end]) for end in (0, -1)],
            }
            for line in lines[:_MOST_FAILED_LINES]
        ],
    }


def corrections(contents: ReportContents) -> Values:
    """Those that the survey file declares, in the order in which they are made, and then levelling's."""
    config = contents.setup.config
    settings = config.conditioning
    unit = config.unit
    offsets = {"forward": settings.forward_m, "to starboard": settings.starboard_m, "of layback": settings.layback_m}
    headings = ", ".join(f"{error_nt:+g}" for error_nt in settings.heading_error_nt)
    declared = {
        "Spikes": settings.spike_nt and f"those of {settings.spike_nt:g} {unit} or more are dropped",
        "Lag": settings.lag_s and f"{settings.lag_s:+g} s",
        "Sensor's offset": ", ".join(f"{offset_m:g} m {way}" for way, offset_m in offsets.items() if offset_m),
        "Heading error": headings and f"{headings} {unit}, clockwise from north",
        "Daily change": settings.base_station and f"by the base station in {settings.base_station.name}",
        "Background": settings.background_m and f"a running median over {settings.background_m:g} m is taken out",
    }
    levelling = contents.review.levelling
    return {
        "declared": [{"name": name, "text": text or "none declared"} for name, text in declared.items()],
        "findings": [{"subject": row.subject, "text": row.text} for row in contents.review.findings],
        "uncertainty": levelling.uncertainty_nt if levelling else None,
        "holds_main_field": reading_of(config) == "field",
        "is_levelling_on": bool(settings.level),
        "least_supports": LEAST_ROWS,
    }


def settings(contents: ReportContents) -> list[Values]:
    """Each section that bears on the data, with every key that has a value. Files go by their names alone."""
    config = contents.setup.config
    sections: dict[str, Section | None] = {
        "site": config.site,
        "model": config.model,
        "vehicle": config.vehicle,
        "plan": config.sections.plan,
        "gps": config.sections.gps,
        "magnetometer": config.sections.magnetometer,
        "conditioning": config.conditioning,
        "targets": config.targets if contents.search or config.targets.model_fields_set else None,
        "quality": config.sections.quality,
    }
    return [{"name": name, "entries": _entries(section)} for name, section in sections.items() if section]


def _entries(section: Section) -> list[Values]:
    keys = section.model_dump(exclude=_PRIVATE_KEYS, exclude_none=True)
    return [
        {"text": f"{key} = {_text(value)}", "is_given": value != type(section).model_fields[key].default}
        for key, value in keys.items()
        if value not in ([], (), {})
    ]


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, Path):
        return value.name
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _days(times_unix_s: list[float]) -> list[str]:
    """The first and the last time on each day. A clock that has no date gives none."""
    by_day: dict[int, list[float]] = {}
    for unix_s in times_unix_s:
        if DATED_UNIX_S[0] < unix_s < DATED_UNIX_S[1]:
            by_day.setdefault(int(unix_s // 86_400), []).append(unix_s)
    spans = [[datetime.fromtimestamp(end(times), UTC) for end in (min, max)] for _, times in sorted(by_day.items())]
    if len(spans) > _MOST_DAYS:
        return [f"{len(spans)} days from {spans[0][0]:%Y-%m-%d} to {spans[-1][1]:%Y-%m-%d}"]
    return [f"{first:%Y-%m-%d}, {first:%H:%M} to {last:%H:%M}" for first, last in spans]


def _sensor(contents: ReportContents) -> str | None:
    config = contents.setup.config
    magnetometer = config.sections.magnetometer
    parts = [config.site.sensor] if config.site.sensor else []
    if reading_of(config) != "field":
        separation_m = (magnetometer and magnetometer.separation_m) or config.targets.separation_m
        parts.append(f"a gradiometer, with sensors {separation_m:g} m apart" if separation_m else "a gradiometer")
    if magnetometer and contents.progress.distance_m:
        parts.append(f'read in the format "{magnetometer.format}"')
    return "; ".join(parts) or None
