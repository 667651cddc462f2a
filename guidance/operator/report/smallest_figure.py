"""The report's map of the smallest object that would have been seen."""

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from guidance.operator.pictures import draw_cells
from guidance.operator.report.contents import ReportContents
from guidance.operator.report.figures import draw_legend, site_figure
from guidance.operator.report.smallest import SmallestMap

_STEPS = np.array([1 / 4, 1 / 2, 1, 2, 4, 16])  # between the colours, in moments of the stated object
_STEP_COLOURS = ("#6aa5d4", "#a3c9e6", "#dcebf6", "#fdb863", "#f0701e", "#c00030", "#50001a")
_LEAST_RANGE, _MOST_RANGE = 4, 300  # of the colour scale, where no object is stated
_COLOUR_QUANTILES = (0.005, 0.9)  # so that unvisited edges do not use up that scale
_LABEL = "smallest moment, A m²"


def smallest_map(contents: ReportContents, smallest: SmallestMap) -> Figure:
    """Draw the worst place in each cell. Ground in which a stated object would have been seen is blue."""
    figure, axes = site_figure(contents)
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    moments_am2 = smallest.worst_am2
    if stated_am2 := contents.stated_am2:
        steps_am2 = stated_am2 * _STEPS
        norm = BoundaryNorm(steps_am2, len(_STEP_COLOURS), extend="both")
        image = draw_cells(
            axes, smallest.grid, moments_am2, norm=norm, cmap=ListedColormap(_STEP_COLOURS), interpolation_stage="rgba"
        )
        labels = [f"{step_am2:.2g}" + (", as stated" if step_am2 == stated_am2 else "") for step_am2 in steps_am2]
        figure.colorbar(image, label=_LABEL).set_ticks(steps_am2.tolist(), labels=labels)
    else:
        low_am2, high_am2 = np.quantile(moments_am2, _COLOUR_QUANTILES)
        scale = LogNorm(low_am2, np.clip(high_am2, _LEAST_RANGE * low_am2, _MOST_RANGE * low_am2))
        image = draw_cells(axes, smallest.grid, moments_am2, norm=scale, cmap="YlOrRd", interpolation_stage="rgba")
        bar = figure.colorbar(
            image, label=_LABEL, extend="max", ticks=LogLocator(subs=(1, 2, 5)), format=StrMethodFormatter("{x:g}")
        )
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    axes.set(**limits)
    draw_legend(axes)
    return figure
