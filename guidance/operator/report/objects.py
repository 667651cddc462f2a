"""The dig list, what could have been missed, and the seeds, as numbers and text for the template."""

import math
from collections import Counter

from guidance.config.targets import USUAL_HEIGHT_M
from guidance.loader.targets import reading_of
from guidance.operator.report.contents import ObjectSearch, ReportContents
from guidance.operator.report.dig_maps import dig_maps
from guidance.operator.report.figures import as_data_url
from guidance.operator.report.fit_gallery import fit_gallery, fit_text
from guidance.operator.report.record import Values
from guidance.operator.report.smallest import SmallestMap
from guidance.operator.report.smallest_figure import smallest_map
from guidance.targets.sensitivity import SEEN_SHARE
from guidance.targets.target import GOOD_FIT, LEAST_FIT, NEXT_OBJECT, Status, Target

_MEANINGS = {
    Status.FIXED: "One dipole fits, and the readings fix its place and depth.",
    Status.ONE_PASS: "It was seen from one line, so its side of that line and its depth are not fixed. "
    "Search the whole of its position error, or make another pass.",
    Status.POORLY_FIXED: "One dipole fits, but the readings leave its place or depth open. Another pass would help.",
    Status.POOR_FIT: f"The fit is under {GOOD_FIT:g}: it may be several objects, a long one, or geology. "
    f"Under {LEAST_FIT:g}, the place is the anomaly's peak, and no depth or size is given.",
}
_READINGS = {
    "field": "the total field",
    "gradient": "a vertical gradient of the total field",
    "fluxgate-gradient": "a vertical gradient of the vertical field",
}
_SITE_SHARES = (0.5, 0.9, 0.99)


def objects(contents: ReportContents) -> Values | None:
    """All that the report says of buried objects; None if there are no findings."""
    search, smallest = contents.search, contents.smallest
    if search is None or smallest is None:
        return None
    return {
        "dig_list": _dig_list(contents, search),
        "basis": _basis(contents, search),
        "missed": _missed(contents, smallest),
        "seeds": _seeds(contents, search),
    }


def percent_at_least(share: float) -> str:
    """A share as a percentage that is rounded down, so that 100 means all."""
    return f"{math.floor(1000 * share + 1e-6) / 10:g}"


def _dig_list(contents: ReportContents, search: ObjectSearch) -> Values | None:
    targets = search.findings.targets
    if not targets:
        return None
    maps = dig_maps(contents, search)
    gallery = fit_gallery(search, contents.setup.config.unit)
    letters = {number: view.letter for view in reversed(maps.views) for number in view.numbers}
    counts = Counter(target.status for target in targets)
    has_depths = any(target.depth_m is not None for target in targets)
    return {
        "total": len(targets),
        "has_depths": has_depths,
        "next_object": NEXT_OBJECT if any(target.number != target.pick for target in targets) else None,
        "statuses": [{"name": status.value, "count": counts[status], "text": _MEANINGS[status]} for status in Status],
        "rows": [
            _row(contents, target, has_depths) | {"view": letters.get(target.number, "")} for target in search.listed
        ],
        "overview": as_data_url(maps.overview),
        "views": [{"letter": view.letter, "image": as_data_url(view.figure)} for view in maps.views],
        "unnumbered": maps.unnumbered,
        "gallery": gallery and as_data_url(gallery),
    }


def _row(contents: ReportContents, target: Target, has_depths: bool) -> Values:
    row: Values = {
        "number": target.number,
        "status": target.status.value,
        "position": contents.position_text(target.x_m, target.y_m).replace(" (", "\n(").splitlines(),
        "position_error_m": target.position_error_m,
        "fit": fit_text(target),
        "peak": target.peak_nt,
        "dipole": None,
    }
    if target.fit >= LEAST_FIT:
        row["dipole"] = {
            "depth_m": target.below_sensor_m if target.depth_m is None else target.depth_m,
            "is_from_sensor": has_depths and target.depth_m is None,
            "depth_error_m": target.depth_error_m,
            "moment_am2": target.moment_am2,
            "masses_kg": [float(f"{mass_kg:.2g}") for mass_kg in target.mass_range_kg],
        }
    return row


def _basis(contents: ReportContents, search: ObjectSearch) -> Values:
    """What the fits went by."""
    setup = contents.setup
    conditions = search.findings.conditions
    source = "from the IGRF" if setup.site.frame.is_georeferenced else "assumed"
    return {
        "inclination_deg": conditions.main_field.inclination_deg,
        "declination_deg": conditions.main_field.declination_deg,
        "field_source": source if conditions.settings.inclination_deg is None else "as given",
        "reading": _READINGS[reading_of(setup.config)],
        "separation_m": conditions.sensor.separation_m,
        "position_error_m": conditions.position_error_m,
        "is_error_given": bool(conditions.settings.position_error_m),
        "assumptions": search.findings.assumptions,
    }


def _missed(contents: ReportContents, smallest: SmallestMap) -> Values:
    settings = contents.setup.config.targets
    return {
        "image": as_data_url(smallest_map(contents, smallest)),
        "cell_m": smallest.grid.cell_m,
        "depth_m": settings.greatest_depth_m,
        "is_depth_given": settings.depth_m is not None,
        "height_from": settings.height_from,
        "height_m": settings.height_m or USUAL_HEIGHT_M,
        "is_height_given": bool(settings.height_m),
        "threshold": smallest.findings.usual_threshold_nt,
        "sure_percent": 100 * SEEN_SHARE,
        "shares": [{"percent": 100 * share, "moment_am2": smallest.seen_on_am2(share)} for share in _SITE_SHARES],
        "stated": _stated(contents, smallest),
    }


def _stated(contents: ReportContents, smallest: SmallestMap) -> Values | None:
    """Where the smallest object of interest would have been seen; None if none is stated."""
    moment_am2, flags = contents.stated_am2, contents.flags
    if moment_am2 is None:
        return None
    of_flagged = smallest.seen_share_within(moment_am2, contents.grid, flags.sweep_weights > 0) if flags else None
    return {
        "name": contents.setup.config.targets.smallest,
        "moment_am2": moment_am2,
        "swath_m": smallest.findings.usual_swath_m(moment_am2),
        "site_percent": percent_at_least(smallest.seen_share(moment_am2)),
        "flagged_percent": None if of_flagged is None else percent_at_least(of_flagged),
    }


def _seeds(contents: ReportContents, search: ObjectSearch) -> Values | None:
    """Every seed, with those that were missed first, and then those found by a poor fit."""
    results = sorted(search.seed_results, key=lambda result: (result.is_found, not result.is_by_poor_fit))
    if not results:
        return None
    offsets_m = [result.offset_m or 0.0 for result in results if result.is_found]
    rows = [
        {
            "name": result.seed.name,
            "position": contents.position_text(result.seed.x_m, result.seed.y_m),
            "is_found": result.is_found,
            "is_by_poor_fit": result.is_by_poor_fit,
            "target": result.target and result.target.number,
            "offset_m": result.offset_m,
            "depth_offset_m": result.depth_offset_m,
            "status": result.target.status.value if result.target and result.is_found else None,
        }
        for result in results
    ]
    return {
        "total": len(results),
        "missed": len(results) - len(offsets_m),
        "by_poor_fit": sum(result.is_by_poor_fit for result in results),
        "within_m": contents.setup.config.targets.seed_within_m,
        "greatest_offset_m": max(offsets_m, default=None),
        "rows": rows,
    }
