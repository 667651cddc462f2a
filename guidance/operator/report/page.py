"""Fill the report's template. Everything that goes into it is escaped.

The template is given only numbers, text, and lists and dicts of them, all named here. It never reaches into an object,
where no type checker would see a rename.
"""

import math
from datetime import UTC, datetime

import jinja2
import numpy as np

from guidance.config.criteria import DEFAULT_CRITERION
from guidance.levelling.circumstances import DATED_UNIX_S
from guidance.mapping.cross_validation import HeldOutDeviances, HeldOutErrors
from guidance.mapping.objects_left import CONFIDENCE
from guidance.mapping.summaries import model_keys
from guidance.operator.report import figures, record, review_figures
from guidance.operator.report.contents import MAX_TABLE_ROWS, ReportContents
from guidance.operator.report.faults import fault_spans
from guidance.operator.report.objects import objects, percent_at_least
from guidance.operator.report.record import Values
from guidance.operator.report.verdict import verdict

_UNKNOWN_VARIANCE = 0.5  # of the sill
_CAUTIOUS_COVERAGE = 0.97


def report_html(contents: ReportContents) -> str:
    """Return the report as one HTML page, with its figures embedded."""
    loader = jinja2.PackageLoader("guidance.operator", "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = _format_number
    template = environment.get_template("report.html")
    config = contents.setup.config
    return template.render(
        name=config.name,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M}",
        unit=config.unit,
        max_rows=MAX_TABLE_ROWS,
        warnings=contents.warnings,
        is_simulated=contents.is_simulated,
        warns_of_ordnance=config.model.traits.maps_anomalies or bool(contents.progress.measurements.picks),
        looked_for_picks=bool(config.conditioning.pick_nt),
        comparison=_comparison(contents),
        images=_images(contents),
        outcome=verdict(contents),
        site=_site(contents),
        record=record.record(contents),
        quality=record.quality(contents),
        corrections=record.corrections(contents),
        settings=record.settings(contents),
        flagged=_flagged(contents),
        objects=objects(contents),
        gaps=_gaps(contents),
        model=_model(contents),
        picks=_picks(contents),
        marks=_marks(contents),
        faults=_faults(contents),
    )


def _images(contents: ReportContents) -> Values:
    drawn = {
        "value": figures.value_map(contents),
        "variance": figures.variance_map(contents),
        "flagged": figures.flagged_map(contents),
        "track": review_figures.track_map(contents),
        "levelling": review_figures.levelling_curves(contents),
        "variogram": figures.variogram(contents),
        "baseline": figures.baseline_curves(contents),
    }
    return {name: None if figure is None else figures.as_data_url(figure) for name, figure in drawn.items()}


def _site(contents: ReportContents) -> Values:
    setup = contents.setup
    area = contents.problem.area
    supports = contents.progress.measurements.supports
    return {
        "hectares": area.area / 1e4,
        "first_hectares": setup.site.area.area / 1e4,
        "boundary": setup.config.site.boundary.name,
        "cell_m": contents.grid.cell_m,
        "added_keep_outs": contents.added_keep_outs,
        "centre": contents.position_text(area.centroid.x, area.centroid.y),
        "supports": len(supports),
        "support_m": None if contents.progress.measurements.given else setup.model.support_m,
        "readings": sum(support.readings for support in supports),
        "prior_points": len(setup.prior.rows),
        "is_georeferenced": setup.site.frame.is_georeferenced,
        "crs": None if setup.site.frame.is_local else setup.site.frame.definition,
    }


def _flagged(contents: ReportContents) -> Values | None:
    flags = contents.flags
    if flags is None:
        return None
    events = None
    if count := flags.events:
        events = {"expected": count.expected, "low_90": count.low_90, "high_90": count.high_90, "seen": count.seen}
    objects_left = None
    if left := flags.objects_left:
        objects_left = {
            "percent": 100 * left.share,
            "flagged_percent": percent_at_least(left.reliability),
            "confidence_percent": 100 * CONFIDENCE,
        }
    areas = [
        {
            "area_m2": area.outline.area,
            "peak": area.peak,
            "centre": contents.position_text(area.outline.centroid.x, area.outline.centroid.y),
        }
        for area in contents.numbered_areas
    ]
    return {
        "area_m2": flags.area_m2,
        "limit": flags.limit,
        "swept_percent": None if flags.swept is None else 100 * flags.swept,
        "events": events,
        "counts_objects": flags.counts_objects,
        "objects_left": objects_left,
        "has_areas": bool(areas),
        "areas": areas,
    }


def _gaps(contents: ReportContents) -> Values:
    unknown_share = float(np.average(contents.variance > _UNKNOWN_VARIANCE, weights=contents.grid.areas_m2))
    swath = None
    if coverage := contents.coverage:
        swath = {"area_m2": coverage.area_m2, "percent": 100 * coverage.area_m2 / contents.problem.area.area}
    voids = [
        {"radius_m": void.radius_m, "centre": contents.position_text(void.x_m, void.y_m)} for void in contents.voids
    ]
    return {
        "unknown_percent": 100 * unknown_share,
        "max_variance": float(contents.variance.max()),
        "errors": _errors(contents),
        "swath": swath,
        "voids": voids,
    }


def _errors(contents: ReportContents) -> Values | None:
    """The expected error of the median cell and the worst, and how much of the site holds half the squared error."""
    if contents.error_nt is None:
        return None
    variances = np.sort(contents.kriged_map.variance())[::-1]
    half = int(np.searchsorted(np.cumsum(variances), variances.sum() / 2)) + 1
    return {
        "median": math.sqrt(np.median(variances)),
        "greatest": math.sqrt(variances[0]),
        "half_on_percent": 100 * half / len(variances),
    }


def _model(contents: ReportContents) -> Values:
    setup = contents.setup
    fit = contents.fit
    scores = contents.scores
    errors = None
    deviances = None
    if isinstance(scores, HeldOutErrors):
        errors = {
            "rmse": scores.rmse,
            "covered_percent": 100 * scores.coverage_90,
            "is_overconfident": contents.is_overconfident,
            "is_cautious": scores.coverage_90 > _CAUTIOUS_COVERAGE,
        }
    elif isinstance(scores, HeldOutDeviances):
        deviances = {"model": scores.deviance, "constant_rate": scores.constant_rate_deviance}
    return {
        "is_given": not setup.config.model.is_learned,
        "is_fitted": contents.is_fitted,
        "amplitude_varies": fit.varying is not None,
        "is_latent": setup.spec.is_counted,
        "plans_by_first_guess": setup.spec.keeps_design,
        "held_out_errors": errors,
        "held_out_deviances": deviances,
        "held_out_summary": None if scores is None else scores.summary(),  # shown for scores of any other sort
        "parameters": model_keys(setup.spec, fit.model, setup.site),
    }


def _comparison(contents: ReportContents) -> Values | None:
    if contents.comparison is None:
        return None
    return {"equivalent_length_m": contents.comparison.equivalent_length_m, "other_aim": _other_aim(contents)}


def _other_aim(contents: ReportContents) -> str | None:
    """Return what the route sought besides a low mean variance, if anything."""
    config = contents.setup.config
    if config.plan.sweep:
        return "to sweep the flagged ground"
    if config.plan.criterion != DEFAULT_CRITERION:
        return config.plan.criterion
    if set(config.aims) - ({"variation"} if contents.fit.varying else set()):
        return "the ground where the data matters most"
    return None


def _picks(contents: ReportContents) -> Values:
    strongest_first = sorted(contents.progress.measurements.picks, key=lambda pick: -abs(pick.amplitude_nt))
    rows = [
        {
            "number": pick.number,
            "amplitude": pick.amplitude_nt,
            "width_m": pick.width_m,
            "position": contents.position_text(pick.x_m, pick.y_m),
        }
        for pick in strongest_first[:MAX_TABLE_ROWS]
    ]
    return {"total": len(strongest_first), "rows": rows}


def _marks(contents: ReportContents) -> Values:
    rows = [
        {
            "position": contents.position_text(*contents.overrides.point(mark)),
            "positive": mark.positive,
            "note": mark.note,
        }
        for mark in contents.marks[:MAX_TABLE_ROWS]
    ]
    return {"total": len(contents.marks), "rows": rows}


def _faults(contents: ReportContents) -> Values | None:
    events = contents.events
    if events is None:
        return None
    spans = fault_spans(events)
    rows = [
        {
            "began": _format_time(span.unix_s),
            "distance_m": span.distance_m,
            "is_restart": span.is_restart,
            "lasted_s": span.lasted_s,
            "lasted_m": span.lasted_m,
            "source": span.source,
            "text": "; then ".join(span.texts),
        }
        for span in spans[:MAX_TABLE_ROWS]
    ]
    return {"record_begins_m": events[0].distance_m if events else None, "total": len(spans), "rows": rows}


def _format_number(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _format_time(unix_s: float) -> str:
    if DATED_UNIX_S[0] < unix_s < DATED_UNIX_S[1]:
        return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M:%S}"
    return f"{unix_s:,.0f} s"
