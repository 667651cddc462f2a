"""The demo's comparison with a lawnmower, on twenty true fields. The demo itself has seed 0."""

from importlib.resources import files

import numpy as np

from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.site.grid import Grid
from sim.closed_loop import ClosedLoop
from sim.comparison import lawnmower_map, surveyed_map
from tests.support.loops import counted

SEEDS = range(20)


def described(survey):
    return f"{survey.length_m:,.0f} m, {survey.rmse_nt:.2f} nT ({survey.expected_nt:.2f} expected)"


def run(folder, shared):
    example = SurveySetup.load(files("sim") / "examples/survey.toml")
    grid = Grid.over(example.site.area, 4.0)
    errors_nt = []
    for seed in SEEDS:
        setup = example.with_sections(sim=example.config.sections.sim | {"seed": seed})
        with Journal(folder / str(seed), setup.site, is_durable=False) as journal:
            loop = ClosedLoop(setup, counted, journal)
            loop.run()
        guided = surveyed_map(setup, loop.rig, read_journal(journal.folder, setup.site).measurements, grid)
        lawnmower = lawnmower_map(setup, guided.length_m, grid)
        errors_nt.append((guided.rmse_nt, lawnmower.rmse_nt))
        print(f"seed {seed}: guided {described(guided)}; lawnmower {described(lawnmower)}", flush=True)
    guided_nt, lawnmower_nt = np.transpose(errors_nt)
    ratios = guided_nt / lawnmower_nt
    print(f"mean error: guided {guided_nt.mean():.2f} nT, lawnmower {lawnmower_nt.mean():.2f} nT")
    print(f"guided over lawnmower: {ratios.min():.2f} to {ratios.max():.2f}, median {np.median(ratios):.2f}")
    print(f"guided is better on {(ratios < 1).sum()} of {len(ratios)}")
