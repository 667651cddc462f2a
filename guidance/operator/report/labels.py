"""Write numbers beside points on a map, so that none covers another or a point. Lengths are in printer's points."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from guidance.util.arrays import Bools, Floats, norms

_FONT_PT = 7.5
_DIGIT_PT = 0.66 * _FONT_PT  # wide
_MARKER_RADIUS_PT = 3.0
_ROOMY_PT = 9.0  # a point with another nearer than this has a line to its number
_ANGLES_RAD = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 22, 158, 338, 202, 68, 112, 292, 248])
_BESIDE_GAP_PT = 3.5
_LED_GAPS_PT = (10.0, 17.0, 26.0, 38.0)
_LINE_SHARES = np.linspace(0.1, 1, 10)  # of a line, at which it is tested for crossing a number
_CLEAR_PT = 3.0  # a number with no line is this much nearer to its own point than to any other


def draw_numbers(axes: Axes, points: Floats, numbers: Sequence[int], has_lines: bool = False) -> Bools:
    """Number the first of some points, in order, wherever there is room. Returns whether each number was written.

    Where points crowd, a number is written only if it `has_lines` to its point. The figure's layout is fixed from here.
    """
    figure = axes.get_figure(root=True)
    assert figure
    if figure.get_layout_engine():
        figure.draw_without_rendering()
        figure.set_layout_engine(None)
    pt_per_pixel = 72 / figure.dpi
    places_pt = axes.transData.transform(points) * pt_per_pixel
    texts = list(map(str, numbers))
    offsets = place_labels(places_pt, texts, axes.bbox.get_points() * pt_per_pixel, has_lines)
    for point, text, placed in zip(points, texts, offsets, strict=False):
        if placed is None:
            continue
        (right_pt, up_pt), is_led = placed
        line = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2} if is_led else None
        axes.annotate(
            text,
            tuple(point),
            (right_pt, up_pt),
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            size=_FONT_PT,
            path_effects=[withStroke(linewidth=2, foreground="white")],
            bbox={"boxstyle": "square,pad=0.05", "facecolor": "none", "linewidth": 0},
            arrowprops=line,
            zorder=6,
        ).set_in_layout(False)
    return np.array([placed is not None for placed in offsets], bool)


def half_size_pt(text: str) -> Floats:
    """Half the width and half the height of a number, with a margin."""
    return np.array([_DIGIT_PT * len(text) / 2 + 1, _FONT_PT / 2 + 0.5])


def place_labels(
    places_pt: Floats, texts: Sequence[str], corners_pt: Floats, has_lines: bool
) -> list[tuple[Floats, bool] | None]:
    """For each text, the offset of its centre from its place, and whether it needs a line; None if there is no room."""
    centres, halves = np.empty((0, 2)), np.empty((0, 2))  # of the labels so far
    on_lines = np.empty((0, 2))  # points along their lines
    placed: list[tuple[Floats, bool] | None] = []
    for index, text in enumerate(texts):
        place, half = places_pt[index], half_size_pt(text)
        others = np.delete(places_pt, index, axis=0)
        others = others[norms(others - place) < _LED_GAPS_PT[-1] + 4 * half[0] + _ROOMY_PT]
        is_roomy = norms(others - place).min(initial=math.inf) >= _ROOMY_PT
        gaps_pt = np.repeat([_BESIDE_GAP_PT, *_LED_GAPS_PT], len(_ANGLES_RAD))
        angles_rad = np.resize(_ANGLES_RAD, len(gaps_pt))
        directions = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
        to_edge_pt = (half / np.maximum(np.abs(directions), 1e-9)).min(axis=1)
        offsets = directions * (to_edge_pt + gaps_pt)[:, None]
        tried = place + offsets

        is_led = gaps_pt > _BESIDE_GAP_PT
        outside_pt = np.maximum(np.abs(tried[:, None] - others) - half, 0)
        from_others_pt = np.linalg.norm(outside_pt, axis=2).min(axis=1, initial=math.inf)
        is_free = np.where(
            is_led,
            has_lines & (from_others_pt > _MARKER_RADIUS_PT + _CLEAR_PT),
            is_roomy & (from_others_pt > _BESIDE_GAP_PT + _CLEAR_PT),
        )
        is_free &= ((place >= corners_pt[0]) & (place <= corners_pt[1])).all()
        is_free &= ((tried - half >= corners_pt[0]) & (tried + half <= corners_pt[1])).all(axis=1)
        is_free &= ~(np.abs(tried[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
        is_free &= ~_are_within(on_lines, tried, half).any(axis=0)
        lines = place + _LINE_SHARES[:, None] * offsets[:, None]
        clear = (one for one in np.flatnonzero(is_free) if not _are_within(lines[one], centres, halves).any())
        best = next(clear, None)
        if best is None:
            placed.append(None)
            continue
        on_lines = np.vstack([on_lines, lines[best]])
        placed.append((offsets[best], bool(is_led[best])))
        centres, halves = np.vstack([centres, tried[best]]), np.vstack([halves, half])
    return placed


def _are_within(points: Floats, centres: Floats, halves: Floats) -> Bools:
    """Whether each point is in each box, as a row for each point."""
    return np.asarray((np.abs(points[:, None] - centres) < halves).all(axis=2))
