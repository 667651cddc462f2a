"""A study's results as tables and plots."""

import csv
import io
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter

from guidance.config.schemes import POINT_SCHEMES
from guidance.util.text import write_text
from sim.study.trial import Scores

_GROUP_KEYS = ("truth", "scheme", "size")
_SCORE_LABELS = {  # the first few that a study has are plotted
    "mspe": "mean squared error of log intensity",
    "apv": "average prediction variance",
    "rmse": "RMS error against the truth",
    "paper_rmse": "RMS error against the first fit",
    "positives": "share of positives",
    "mean_variance": "mean variance, share of the sill",
}
_MAX_PLOTTED_SCORES = 3
_COLOURS = 10  # in the colour map; each further ten schemes get another marker
_MARKERS = "os^"
_SCHEME_OFFSET = 0.012  # of the size: each scheme's bars stand a little aside from the last one's


class _Panel(NamedTuple):
    """One row of plots."""

    truth: str
    is_points: bool

    @classmethod
    def of(cls, row: Scores) -> "_Panel":
        return cls(row["truth"], row["scheme"] in POINT_SCHEMES)


def summarised(rows: list[Scores]) -> list[Scores]:
    """The medians over the repeats, for each truth, scheme and size."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in _GROUP_KEYS)].append(row)
    medians = [_medians(repeats) for repeats in groups.values()]
    truths = list(dict.fromkeys(row["truth"] for row in rows))
    return sorted(medians, key=lambda row: truths.index(row["truth"]))


def table(rows: list[Scores]) -> str:
    """The rows as text, in aligned columns under their names."""
    names = _column_names(rows)
    lines = [names, *([_formatted(row.get(name, "")) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = [[cell.ljust(width) for cell, width in zip(line, widths, strict=True)] for line in lines]
    return "\n".join("  ".join(line).rstrip() for line in padded)


def write_csv(path: Path, rows: list[Scores]) -> None:
    """Write the rows as a CSV file. A score that a row lacks is left empty."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _column_names(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


def plot(path: Path, rows: list[Scores]) -> None:
    """Save a plot of medians against size, with bars between the quartiles. Paths and points get rows of their own."""
    panels = list(dict.fromkeys(map(_Panel.of, rows)))
    scores = [name for name in _SCORE_LABELS if name in rows[0]][:_MAX_PLOTTED_SCORES]
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    figure = Figure(figsize=(4 * len(scores), 3.3 * len(panels) + 0.7), layout="constrained")
    handles: dict[str, Any] = {}
    for panel, panel_axes in zip(panels, figure.subplots(len(panels), len(scores), squeeze=False), strict=True):
        panel_rows = [row for row in rows if _Panel.of(row) == panel]
        for score, axes in zip(scores, panel_axes, strict=True):
            handles |= _plot_score(axes, panel, panel_rows, score, schemes)
    legend_columns = min(len(handles), 2 * len(scores) + 1)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=legend_columns, frameon=False)
    figure.savefig(path, dpi=100)


def _plot_score(axes: Axes, panel: _Panel, rows: list[Scores], score: str, schemes: list[str]) -> dict[str, Any]:
    """Plot one score of a panel's rows. Returns each scheme's handle, for the legend."""
    sizes = sorted({row["size"] for row in rows})
    handles = {}
    for number, scheme in enumerate(schemes):
        if (scheme in POINT_SCHEMES) != panel.is_points:
            continue
        values = [[row[score] for row in rows if (row["scheme"], row["size"]) == (scheme, size)] for size in sizes]
        low, median, high = np.quantile(values, (0.25, 0.5, 0.75), axis=1)
        handles[scheme] = axes.errorbar(
            np.array(sizes) * (1 + _SCHEME_OFFSET * (number - len(schemes) / 2)),
            median,
            (median - low, high - median),
            color="black" if scheme == "planner" else colormaps["tab10"](number % _COLOURS),
            marker=_MARKERS[number // _COLOURS],
            markersize=4,
            elinewidth=0.6,
        )
    axes.set(
        title=f"{panel.truth} truth: medians and quartiles",
        xlabel="points" if panel.is_points else "budget, m; log scale",
        ylabel=_SCORE_LABELS[score],
        xscale="log",
        xticks=sizes,
    )
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    return handles


def _medians(repeats: list[Scores]) -> Scores:
    first = repeats[0]
    scores = [name for name in first if name not in (*_GROUP_KEYS, "repeat")]
    medians = {name: float(np.median([row[name] for row in repeats])) for name in scores}
    return {key: first[key] for key in _GROUP_KEYS} | medians


def _formatted(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _column_names(rows: list[Scores]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))
