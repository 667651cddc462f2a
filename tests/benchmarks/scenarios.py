"""The seven reference sites, planned and driven, scored by the independent referee. Redraws docs/routes.png."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from guidance.kriging.tiled import TiledKriging
from guidance.loader.setup import SurveySetup
from guidance.planning.route import Route
from guidance.site.tables import read_points
from sim.picture import draw_map


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True).stdout.strip()


def run(folder, shared):
    figure = Figure(figsize=(12, 6.2), layout="constrained")
    surveys = sorted((shared / "scenarios").glob("*/survey.toml"), key=lambda path: "matern" in path.parent.name)
    panels = figure.subplot_mosaic("abcd;efgg").values()
    for survey, axes in zip(surveys, panels, strict=True):
        print(json.loads((survey.parent / "marks.json").read_text()))
        for _ in range(3):
            python("-m", "guidance", "plan", survey, "--out", folder / "route.csv", "--seconds", "5")
            print("  planned", python(shared / "referee.py", survey, folder / "route.csv"), flush=True)
        python("-m", "sim", "drive", survey, "--track", folder / "track.csv")
        print("  driven ", python(shared / "referee.py", survey, folder / "track.csv", "--driven"), flush=True)

        setup = SurveySetup.load(survey)
        route = Route.through(read_points(folder / "route.csv", setup.site.frame))
        supports = route.supports(setup.model.support_m)
        kriging = TiledKriging(setup.model, setup.grid.points)
        kriging.load(np.vstack([setup.prior.rows, np.column_stack([supports, np.zeros(len(supports))])]))
        image = draw_map(axes, setup.site.area, setup.grid, kriging.variance() / setup.model.sill, route.points)
        axes.set_title(survey.parent.name)
        axes.set_axis_off()
    figure.colorbar(image, ax=list(panels), label="kriging variance left, as a fraction of the sill", shrink=0.8)
    figure.savefig(Path(__file__).parents[2] / "docs/routes.png", dpi=80)
