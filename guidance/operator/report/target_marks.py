"""Draw targets and seeds on a map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from guidance.targets.seeds import SeedResult
from guidance.targets.target import Status, Target, points_of

_STYLES = {  # a marker and its colour
    Status.FIXED: ("o", "#00b050"),
    Status.ONE_PASS: ("^", "#ffd000"),
    Status.POORLY_FIXED: ("D", "#ff7a00"),
    Status.POOR_FIT: ("s", "#d0d0d0"),
}
_SMALL_MARKERS_FROM = 300


def draw_targets(axes: Axes, targets: Sequence[Target]) -> None:
    """Draw each target with the marker of its status."""
    size = 20 if len(targets) < _SMALL_MARKERS_FROM else 7
    for status, (marker, colour) in _STYLES.items():
        points = points_of(target for target in targets if target.status is status)
        if len(points):
            x_m, y_m = points.T
            area = 0.7 * size if marker in "Ds" else size  # these two look larger
            axes.scatter(
                x_m, y_m, area, colour, marker=marker, edgecolors="black", linewidths=0.5, zorder=4, label=status.value
            )


def draw_seeds(axes: Axes, results: Sequence[SeedResult]) -> None:
    """Draw a ring round each seed that was found, or a diamond if only by a poor fit, and a cross on each other."""
    groups = (
        ("seed found", "bo", [result for result in results if result.is_found and not result.is_by_poor_fit]),
        ("seed by a poor fit", "mD", [result for result in results if result.is_by_poor_fit]),
        ("seed missed", "rx", [result for result in results if not result.is_found]),
    )
    for label, style, group in groups:
        points = np.array([(result.seed.x_m, result.seed.y_m) for result in group])
        if len(points):
            axes.plot(*points.T, style, markersize=9, fillstyle="none", markeredgewidth=1.2, zorder=3, label=label)
