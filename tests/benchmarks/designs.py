"""Every scheme that needs no data, on one site. Redraws docs/designs.png."""

import contextlib
import io
import json
from pathlib import Path

import shapely
from matplotlib.figure import Figure

from guidance.cli import main
from guidance.config.schemes import PATH_SCHEMES, POINT_SCHEMES
from guidance.loader.setup import SurveySetup
from tests.benchmarks.fleet import BENT
from tests.support.surveys import write_survey


def run(folder, shared):
    changes = {"model": {"range_m": 300}, "vehicle": {"turn_radius_m": 10}, "plan": {"budget_m": 12_000}}
    setup = SurveySetup.load(write_survey(folder, BENT, **changes))
    figure = Figure(figsize=(12, 9), layout="constrained")
    schemes = [*PATH_SCHEMES, *(scheme for scheme in POINT_SCHEMES if "risk" not in scheme)]
    for scheme, axes in zip(schemes, figure.subplots(4, 5).flat, strict=True):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            main(["design", str(setup.config.path), "--scheme", scheme, "--out", str(folder / "design.csv"), "--json"])
        print(f"{scheme:17} mean variance {json.loads(output.getvalue())['mean_variance']:.3f}", flush=True)
        for ring in shapely.get_rings(setup.site.area):
            axes.plot(*ring.xy, color="black", linewidth=1)
        style = "-" if scheme in PATH_SCHEMES else "."
        points = setup.inputs.read_table(folder / "design.csv")
        axes.plot(*points.T, style, color="#2a6fb0", linewidth=0.9, markersize=4)
        axes.set(aspect="equal", title=scheme)
        axes.set_axis_off()
    figure.savefig(Path(__file__).parents[2] / "docs/designs.png", dpi=80)
