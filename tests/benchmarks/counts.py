"""The count of objects, and the map of the smallest, against the truth on simulated ranges that are swept."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from guidance.cli.findings import stored_findings
from guidance.cli.stored import stored_fit, stored_progress
from guidance.loader.model import build_grid
from guidance.mapping.areas import flags
from tests.support import ranges

SEEDS = range(200, 248)  # the method was tuned on seeds below 150


def survey(folder, seed):
    setup = ranges.range_survey(folder, seed)
    loop = ranges.driven(setup)
    truth = ranges.truth_of(loop.rig.world)
    findings = stored_findings(setup, stored_progress(setup).measurements)
    fit, coverage = stored_fit(setup, learns=True)
    grid = build_grid(setup.config, setup.inputs, fit.cell_m)
    count = flags(fit, fit.kriged_map(grid.points), grid, setup.site.area, coverage, findings).events
    live = loop.survey.mission.live_map.latest_refit.flags.events
    is_above = truth.moments_am2 >= findings.smallest_am2(truth.places)
    objects = len(truth.places)
    print(
        f"seed {seed}: {objects} objects, {len(findings.targets)} targets, {count.low_90} to {count.high_90}",
        flush=True,
    )
    return {
        "is_too_high": objects < count.low_90,
        "is_too_low": objects > count.high_90,
        "holds_live": live.low_90 <= objects <= live.high_90,
        "ratio": count.expected / objects,
        "width": (count.high_90 - count.low_90) / objects,
        "above": is_above.sum(),
        "picked": ranges.are_picked(truth, loop.picks.values())[is_above].sum(),
        "listed": ranges.are_listed(truth, findings.targets)[is_above].sum(),
    }


def describe(results):
    total = {key: sum(result[key] for result in results) for key in results[0]}
    runs = len(results)
    return (
        f"{runs} ranges: the interval holds in {runs - total['is_too_high'] - total['is_too_low']} "
        f"(too high in {total['is_too_high']}, too low in {total['is_too_low']}), and live in {total['holds_live']}; "
        f"expected over true {total['ratio'] / runs:.2f}, width {np.median([one['width'] for one in results]):.0%}; "
        f"of {total['above']} objects above the mapped size, {total['picked'] / total['above']:.1%} are picked "
        f"and {total['listed'] / total['above']:.1%} listed"
    )


def run(folder, shared):
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(survey, [folder / str(seed) for seed in SEEDS], SEEDS))
    print("swath_m and pick_nt given:", describe(results[::2]))
    print("smallest object stated:", describe(results[1::2]))
    print("both:", describe(results))
