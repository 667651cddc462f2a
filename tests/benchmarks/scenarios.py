"""The seven reference sites, planned and driven in both styles, and scored by the independent referee.

Redraws docs/routes.png.
"""

import json
import shutil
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
from tests.support.referee import SITES, load_referee, straight_share

RUNS = 3


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True).stdout.strip()


def in_style(original, folder, style):
    """A copy of a site's survey file that asks for a style."""
    copy = shutil.copytree(original.parent, folder / style / original.parent.name, copy_function=shutil.copyfile)
    copy.chmod(0o700)
    survey = copy / original.name
    survey.write_text(original.read_text().replace("[plan]\n", f'[plan]\nstyle = "{style}"\n'))
    return survey


def scored(referee, survey, path, is_driven=False):
    """The mean variance that a route or a track leaves, and the share of it that is straight. It must be legal."""
    scenario = referee.Scenario(survey)
    points = scenario.metres(referee.read_columns(path, "lon", "lat"))
    assert not scenario.faults(points, is_driven), scenario.faults(points, is_driven)
    return scenario.score(points), straight_share(points, scenario.turn_radius / 2)


def worst_planned(referee, survey, seconds):
    """The greatest variance and the least straight share of several runs."""
    path = survey.with_name("route.csv")
    runs = []
    for _ in range(RUNS):
        path.unlink(missing_ok=True)
        python("-m", "guidance", "plan", survey, "--out", path, "--seconds", str(seconds))
        runs.append(scored(referee, survey, path))
    variances, shares = np.transpose(runs)
    return variances.max(), shares.min()


def draw(axes, survey):
    setup = SurveySetup.load(survey)
    route = Route.through(read_points(survey.with_name("route.csv"), setup.site.frame))
    supports = route.supports(setup.model.support_m)
    kriging = TiledKriging(setup.model, setup.grid.points)
    kriging.load(np.vstack([setup.prior.rows, np.column_stack([supports, np.zeros(len(supports))])]))
    image = draw_map(axes, setup.site.area, setup.grid, kriging.variance() / setup.model.sill, route.points)
    axes.set_title(f"{survey.parent.name}, {setup.problem.style}", fontsize=10)
    axes.set_axis_off()
    return image


def run(folder, shared):
    referee = load_referee(shared)
    figure = Figure(figsize=(12, 12), layout="constrained")
    panels = figure.subplots(4, 4).ravel()
    for number, site in enumerate(SITES):
        original = shared / "scenarios" / site / "survey.toml"
        marks = json.loads((original.parent / "marks.json").read_text())
        meander, straight = (in_style(original, folder, style) for style in ("meander", "straight"))
        planned, _ = worst_planned(referee, meander, seconds=1)
        python("-m", "sim", "drive", meander, "--track", folder / "track.csv")
        driven, _ = scored(referee, meander, folder / "track.csv", is_driven=True)
        print(f"{site}: {marks}\n  meander: planned in 1 s {planned:.4f}, driven {driven:.4f}", flush=True)

        planned, share = worst_planned(referee, straight, seconds=5)
        kept = (marks["tuned_lawnmower"] - planned) / (marks["tuned_lawnmower"] - marks["refined"])
        print(
            f"  straight: planned in 5 s {planned:.4f}, keeps {kept:.0%} of the gain, {share:.0%} straight", flush=True
        )
        draw(panels[2 * number], meander)
        image = draw(panels[2 * number + 1], straight)
    for axes in panels[-2:]:
        axes.set_axis_off()
    scale = panels[-2].inset_axes((0.1, 0.5, 1.8, 0.07))
    scale.set_in_layout(False)
    figure.colorbar(image, scale, orientation="horizontal", label="kriging variance left, as a fraction of the sill")
    figure.savefig(Path(__file__).parents[2] / "docs/routes.png", dpi=75)
