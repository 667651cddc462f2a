"""The map of the dig list, and closer views of the places where its numbers do not fit."""

import math
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree

from guidance.operator.report.contents import ObjectSearch, ReportContents
from guidance.operator.report.figures import BLUE, draw_legend, site_figure
from guidance.operator.report.labels import draw_numbers
from guidance.operator.report.target_marks import draw_seeds, draw_targets
from guidance.targets.target import points_of
from guidance.util.arrays import Bools, Floats

_VIEW_INCHES = 3.6  # along a side of the axes
_VIEWS_ACROSS = 6  # the site
_INNER_SHARE = 0.8  # of a view's side, within which it is to number the targets
_LEAST_SIDE_M = 4.0


class View(NamedTuple):
    """A square of the site, drawn larger."""

    letter: str
    figure: Figure
    numbers: list[int]  # of the targets that it numbers


class DigMaps(NamedTuple):
    """The whole site, and the closer views."""

    overview: Figure
    views: list[View]
    unnumbered: int  # of the listed targets, on any of them


def dig_maps(contents: ReportContents, search: ObjectSearch) -> DigMaps:
    """Draw every target, and number those that the report lists."""
    figure, axes = site_figure(contents)
    _draw_ground(axes, contents, search)
    axes.set_autoscale_on(False)
    draw_legend(axes)
    points = points_of(search.findings.targets)
    numbers = np.array([target.number for target in search.listed])
    is_numbered = draw_numbers(axes, points, numbers.tolist())

    listed = points[: len(numbers)]
    side_m = max(max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) / _VIEWS_ACROSS, _LEAST_SIDE_M)
    tries = np.zeros(len(numbers), int)  # the views that were meant to number each target
    views: list[View] = []
    while not is_numbered.all() and len(views) < len(ascii_uppercase):
        fewest = tries[~is_numbered].min()
        view_m = side_m / 3.0**fewest
        waiting = np.flatnonzero(~is_numbered & (tries == fewest))
        group = waiting[_most_in_a_square(listed[waiting], _INNER_SHARE * view_m)]
        tries[group] += 1
        centre = (listed[group].min(axis=0) + listed[group].max(axis=0)) / 2
        view_m = min(view_m, max(np.ptp(listed[group], axis=0).max() / _INNER_SHARE, view_m / 2))

        letter = ascii_uppercase[len(views)]
        view_axes = _view_axes(contents, search, letter, centre, view_m)
        inside = np.flatnonzero((np.abs(points - centre) <= view_m / 2).all(axis=1))
        named = inside[inside < len(numbers)]
        named = named[np.argsort(is_numbered[named], kind="stable")]  # those that have no number yet choose first
        order = np.append(named, inside[inside >= len(numbers)])
        written = named[draw_numbers(view_axes, points[order], numbers[named].tolist(), has_lines=True)]
        is_numbered[written] = True
        view_figure = view_axes.get_figure(root=True)
        assert view_figure
        views.append(View(letter, view_figure, numbers[written].tolist()))
        _draw_outline(axes, letter, centre, view_m)
    return DigMaps(figure, views, int((~is_numbered).sum()))


def _most_in_a_square(points: Floats, side_m: float) -> Bools:
    """Choose the points in the square of this side that holds the most."""
    tree = KDTree(points)
    first, second = tree.query_pairs(side_m, p=math.inf, output_type="ndarray").T
    corners = np.vstack([points, np.minimum(points[first], points[second])])
    centres = corners + side_m / 2
    reach_m = side_m / 2 + 1e-6
    best = centres[np.argmax(tree.query_ball_point(centres, reach_m, p=math.inf, return_length=True))]
    is_inside: Bools = (np.abs(points - best) <= reach_m).all(axis=1)
    return is_inside


def _draw_ground(axes: Axes, contents: ReportContents, search: ObjectSearch) -> None:
    axes.add_collection(LineCollection(contents.track_lines, colors="#d8d8d8", linewidths=0.5, zorder=1, label="track"))
    draw_targets(axes, search.findings.targets)
    draw_seeds(axes, search.seed_results)


def _view_axes(contents: ReportContents, search: ObjectSearch, letter: str, centre: Floats, side_m: float) -> Axes:
    figure = Figure(figsize=(_VIEW_INCHES / 0.8, _VIEW_INCHES / 0.8))
    axes = figure.add_axes((0.15, 0.1, 0.8, 0.8))
    for ring in shapely.get_rings(shapely.get_parts(contents.setup.site.area)):
        axes.plot(*ring.xy, color="black", linewidth=1.2)
    _draw_ground(axes, contents, search)
    xlim, ylim = centre[:, None] + np.array([-side_m, side_m]) / 2
    axes.set(xlim=xlim, ylim=ylim)
    axes.set_title(f"{letter}: {side_m:.3g} m across", loc="left", color=BLUE, size=11)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)
    return axes


def _draw_outline(axes: Axes, letter: str, centre: Floats, side_m: float) -> None:
    west, south = centre - side_m / 2
    axes.add_patch(Rectangle((west, south), side_m, side_m, fill=False, color=BLUE, linewidth=0.8, zorder=2))
    axes.annotate(
        letter,
        (max(west, axes.get_xlim()[0]), min(south + side_m, axes.get_ylim()[1])),
        (1.5, -1.5),
        textcoords="offset points",
        va="top",
        color=BLUE,
        weight="bold",
        path_effects=[withStroke(linewidth=3, foreground="white")],
        zorder=5,
        annotation_clip=False,
    )
