"""A path scheme on real ground: rotated, clipped, put in order, and as dense as a length or a target allows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from guidance.planning.designs.figures import FIGURES, STRAIGHT_SCHEMES, Layout
from guidance.planning.designs.strokes import clipped, strokes_of
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.problem import Design
from guidance.planning.route import LINE, SAME_PLACE_M, Route
from guidance.planning.seeding.patterns import MAX_LINES, drive_lines, edge_angles_rad, order_of, width_m
from guidance.util.arrays import Floats, axes_at

_MAX_CORNERS = 300_000

# The search for a spacing.
_MAX_TRIALS = 12
_TOLERANCE = 0.02  # of the length or the gain that is aimed at
_MIN_BRACKET_RATIO = 1.004  # between a spacing that is too coarse and one that is too fine
_MAX_STEP_RATIO = 2
_SPARSEST_STEP_RATIO = 1.5  # between the spacings tried for any design at all; 12 of them reach 86 lines


class _Trial(NamedTuple):
    ratio: float  # what the strokes achieve, over what is aimed at
    strokes: Floats


def strokes_at(builder: RouteBuilder, site: shapely.Geometry, design: Design, spacing_m: float) -> Floats:
    """The strokes of a design at a given spacing. Raises ImpossibleRequest if that is too fine for the site.

    The figure is laid out on the whole `site`, so that its outer lines are half a spacing in from the true edge.
    """
    axes = axes_at(_angle_rad(site, design))
    outline = shapely.get_coordinates(site) @ axes
    origin = outline.min(axis=0)
    size_m = np.ptp(outline, axis=0)
    _check_spacing(design.scheme, size_m, spacing_m)
    layout = Layout(
        ground=shapely.transform(builder.survey_area, lambda points: points @ axes - origin),
        size_m=size_m,
        start=builder.start.point @ axes - origin,
        spacing_m=spacing_m,
        turn_radius_m=builder.free_space.radius_m,
        rng=np.random.default_rng(design.seed or 0),
        is_centred=design.seed is None,
    )
    figure = [(points + origin) @ axes.T for points in FIGURES[design.scheme](layout)]
    pieces = clipped(figure, builder.survey_area, min(spacing_m, size_m.min()) / 4)
    return strokes_of(_in_driving_order(builder, design.scheme, pieces), builder.free_space.radius_m)


def driven(builder: RouteBuilder, strokes: Floats) -> Route:
    """A legal survey leg along all the strokes that can be reached, and on to the end point."""
    return builder.trim_to(drive_lines(builder, strokes, math.inf), math.inf)


def is_drivable(builder: RouteBuilder, strokes: Floats) -> bool:
    """Whether any of the strokes can be reached, and has room to turn at its ends."""
    return LINE in drive_lines(builder, strokes, SAME_PLACE_M).kinds


def strokes_within(builder: RouteBuilder, site: shapely.Geometry, design: Design, length_m: float) -> Floats:
    """The strokes of the densest design found that is no longer than `length_m`; or of the sparsest, if none is.

    A design whose few lines all miss the ground does not count. There are no strokes if no other is found.
    """

    def length_ratio(strokes: Floats) -> float:
        return driven(builder, strokes).length_m / length_m

    trials = _search_spacing(builder, site, design, site.area / length_m, length_ratio, 1 - _TOLERANCE, 1)
    trials = [trial for trial in trials if is_drivable(builder, trial.strokes)]
    if not trials:
        return _sparsest_drivable(builder, site, design)
    short_enough = [trial for trial in trials if trial.ratio <= 1]
    if short_enough:
        return max(short_enough, key=lambda trial: trial.ratio).strokes
    return min(trials, key=lambda trial: trial.ratio).strokes


def strokes_reaching(
    builder: RouteBuilder, site: shapely.Geometry, design: Design, guess_m: float, gain: Callable[[Route], float]
) -> Floats | None:
    """The strokes of the sparsest design found whose survey leg has a `gain` of 1 or more; None if none has.

    The search begins at a spacing of `guess_m`. The gain should grow about as the length does.
    """

    def gain_of(strokes: Floats) -> float:
        return gain(driven(builder, strokes))

    trials = _search_spacing(builder, site, design, guess_m, gain_of, 1, 1 + _TOLERANCE)
    dense_enough = [trial for trial in trials if trial.ratio >= 1]
    if not dense_enough:
        return None
    drivable = [trial for trial in dense_enough if is_drivable(builder, trial.strokes)]
    if not drivable:  # the gain is reached with no line at all
        return _sparsest_drivable(builder, site, design)
    return min(drivable, key=lambda trial: trial.ratio).strokes


def _angle_rad(site: shapely.Geometry, design: Design) -> float:
    return edge_angles_rad(site, 1)[0] if design.angle_rad is None else design.angle_rad


def _sparsest_drivable(builder: RouteBuilder, site: shapely.Geometry, design: Design) -> Floats:
    """The first strokes that can be driven, as the spacing falls from the site's whole width; or else none."""
    spacing_m = width_m(site, _angle_rad(site, design))
    for _ in range(_MAX_TRIALS):
        try:
            strokes = strokes_at(builder, site, design, spacing_m)
        except ImpossibleRequest:  # the spacing has become too fine
            break
        if is_drivable(builder, strokes):
            return strokes
        spacing_m /= _SPARSEST_STEP_RATIO
    return np.empty((0, 2, 2))


def _check_spacing(scheme: str, size_m: Floats, spacing_m: float) -> None:
    _, across_m = size_m
    corners = 0 if scheme in STRAIGHT_SCHEMES else size_m.max() ** 2 / spacing_m**2
    if across_m / spacing_m > MAX_LINES or corners > _MAX_CORNERS:
        raise ImpossibleRequest(
            f"a spacing of {spacing_m:.3g} m is too fine for so wide a site; split the site", PlanNote.DESIGN_IMPOSSIBLE
        )


def _in_driving_order(builder: RouteBuilder, scheme: str, pieces: list[Floats]) -> list[Floats]:
    """The pieces, ordered and reversed so that the links between them are short. A tour is in order already."""
    if not 0 < len(pieces) <= MAX_LINES or scheme == "lhs-tour":
        return pieces
    corner = 1 if scheme == "expanding-square" else 0  # a spiral begins at its middle, not nearest to the vehicle
    ends = np.array([piece[[0, -1]] for piece in pieces])
    ordered = []
    for entry in order_of(builder, ends, corner).tolist():
        index, is_reversed = divmod(entry, 2)
        ordered.append(pieces[index][::-1] if is_reversed else pieces[index])
    return ordered


def _search_spacing(
    builder: RouteBuilder,
    site: shapely.Geometry,
    design: Design,
    spacing_m: float,
    ratio_of: Callable[[Floats], float],
    min_ratio: float,
    max_ratio: float,
) -> list[_Trial]:
    """Search from `spacing_m` for a spacing that brings a ratio between two limits, and return every trial.

    Each step takes the ratio to go as 1 / spacing. Whole lines come and go, so there may be no such spacing.
    Raises ImpossibleRequest if the first spacing is too fine for the site. A later one that is ends the search.
    """
    trials: list[_Trial] = []
    too_fine_m, too_coarse_m = 0.0, math.inf
    for _ in range(_MAX_TRIALS):
        try:
            strokes = strokes_at(builder, site, design, spacing_m)
        except ImpossibleRequest:
            if not trials:
                raise
            break
        ratio = ratio_of(strokes)
        trials.append(_Trial(ratio, strokes))
        if ratio > max_ratio:
            too_fine_m = spacing_m
        else:
            too_coarse_m = spacing_m
        if min_ratio <= ratio <= max_ratio or too_coarse_m < _MIN_BRACKET_RATIO * too_fine_m:
            break
        step = 2 * ratio / (min_ratio + max_ratio)
        spacing_m *= min(max(step, 1 / _MAX_STEP_RATIO), _MAX_STEP_RATIO)
        if too_fine_m > 0 and math.isfinite(too_coarse_m):  # keep to the middle half of the bracket, so that it shrinks
            gap_m = too_coarse_m - too_fine_m
            spacing_m = min(max(spacing_m, too_fine_m + gap_m / 4), too_coarse_m - gap_m / 4)
    return trials
