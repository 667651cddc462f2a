"""The stated reliability for objects, against the objects that closed-loop surveys truly leave."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from sim.closed_loop import ClosedLoop
from sim.scores import decision_scores, stated_scores
from tests.support.dig_or_leave import KINDS, LAYOUTS, buried_site
from tests.support.loops import quick

FIRST_SEED = 1000  # the method was tuned on seeds below 300
SURVEYS = {"cluster": 20, "clutter": 20, "sparse": 10}  # of each kind; each has a seed of its own
BUDGETS_M = (2500, 1500, 2500, 4000)


def survey(folder, kind, layout, seed):
    """The share of the objects that is left: the true one, the estimate and the bound."""
    folder.mkdir()
    setup = buried_site(folder, kind, layout, seed, BUDGETS_M[seed % len(BUDGETS_M)])
    loop = ClosedLoop(setup, quick)
    loop.run()
    live_map = loop.survey.mission.live_map
    chance = live_map.kriged_map.chance()
    true = decision_scores(setup, loop.rig.world, loop.rig.settings.background_nt, chance)
    stated = stated_scores(setup, live_map.dataset.rows(), chance)
    true_share = true["objects_left"] / len(loop.rig.world.objects)
    return true_share, stated["objects_left_share"], 1 - stated["object_reliability"]


def run(folder, shared):
    seeds = itertools.count(FIRST_SEED)
    held = []
    for layout, kind in itertools.product(LAYOUTS, KINDS):
        count = SURVEYS[layout]
        with ProcessPoolExecutor(2) as pool:
            runs = [pool.submit(survey, folder / str(it), kind, layout, it) for it in itertools.islice(seeds, count)]
        true, estimate, bound = np.transpose([run.result() for run in runs])
        held += list(true <= bound)
        print(
            f"{layout}, {kind}: mean share left {true.mean():.1%}, estimate {estimate.mean():.1%}, "
            f"bound {bound.mean():.1%}; the bound held in {(true <= bound).sum()} of {count}, "
            f"and was passed by at most {max((true - bound).max(), 0):.1%} of the objects",
            flush=True,
        )
    print(f"the bound held in {sum(held)} of {len(held)} surveys")
