"""A study's results as tables and plots."""

import csv
import io
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter

from guidance.config.schemes import POINT_SCHEMES
from guidance.util.text import write_text
from sim.study.trial import Scores

_KEYS = ("truth", "scheme", "size")
_PLOTTED = {
    "mspe": "mean squared error of log intensity",
    "apv": "average prediction variance",
    "rmse": "RMS error against the truth",
    "paper_rmse": "RMS error against the first fit",
    "positives": "share of positives",
    "mean_variance": "mean variance, share of the sill",
}


def summarised(rows: list[Scores]) -> list[Scores]:
    """Medians over the repeats, for each truth, scheme and size."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in _KEYS)].append(row)
    truths = list(dict.fromkeys(row["truth"] for row in rows))
    medians = [
        dict(zip(_KEYS, key, strict=True))
        | {name: float(np.median([row[name] for row in own])) for name in own[0] if name not in (*_KEYS, "repeat")}
        for key, own in groups.items()
    ]
    return sorted(medians, key=lambda row: truths.index(row["truth"]))


def table(rows: list[Scores]) -> str:
    def cell(value: object) -> str:
        return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}") if isinstance(value, float) else str(value)

    names = _names(rows)
    lines = [names, *([cell(row.get(name, "")) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(it.ljust(width) for it, width in zip(line, widths, strict=True)).rstrip() for line in lines
    )


def write_csv(path: Path, rows: list[Scores]) -> None:
    writer = csv.DictWriter(file := io.StringIO(), _names(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, file.getvalue())


def plot(path: Path, rows: list[Scores]) -> None:
    """Medians against size, with bars between the quartiles. Paths and points get rows of their own."""
    panels = list(dict.fromkeys((row["truth"], row["scheme"] in POINT_SCHEMES) for row in rows))
    scores = [name for name in _PLOTTED if name in rows[0]][:3]
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    figure, handles = Figure(figsize=(4 * len(scores), 3.3 * len(panels) + 0.7), layout="constrained"), {}
    for (truth, is_points), line in zip(panels, figure.subplots(len(panels), len(scores), squeeze=False), strict=True):
        shown = [row for row in rows if (row["truth"], row["scheme"] in POINT_SCHEMES) == (truth, is_points)]
        sizes = sorted({row["size"] for row in shown})
        for score, axes in zip(scores, line, strict=True):
            for at, scheme in enumerate(schemes):
                if (scheme in POINT_SCHEMES) == is_points:
                    values = [
                        [row[score] for row in shown if (row["scheme"], row["size"]) == (scheme, size)]
                        for size in sizes
                    ]
                    low, middle, high = np.quantile(values, (0.25, 0.5, 0.75), axis=1)
                    colour = "black" if scheme == "planner" else colormaps["tab10"](at % 10)
                    aside = np.array(sizes) * (1 + 0.012 * (at - len(schemes) / 2))
                    style = {"color": colour, "marker": "os^"[at // 10], "markersize": 4, "elinewidth": 0.6}
                    handles[scheme] = axes.errorbar(aside, middle, (middle - low, high - middle), **style)
            axes.set(
                title=f"{truth} truth: medians and quartiles",
                xlabel="points" if is_points else "budget, m; log scale",
                ylabel=_PLOTTED[score],
                xscale="log",
                xticks=sizes,
            )
            axes.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=min(len(handles), 2 * len(scores) + 1),
        frameon=False,
    )
    figure.savefig(path, dpi=100)


def _names(rows: list[Scores]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))
