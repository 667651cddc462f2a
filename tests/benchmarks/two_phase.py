"""Cover, then sweep, on the simulated firing range of Flagg and others."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import shapely
from matplotlib.figure import Figure

from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from sim.scores import pick_scores
from tests.support.surveys import UNSET, write_survey

AREA, SWATH_M = shapely.box(0, 0, 1500, 700), 4.0
EXHAUSTIVE_M = AREA.area / SWATH_M


def firing_range(folder, seed):
    folder.mkdir(exist_ok=True)
    changes = {
        "model": UNSET | {"kind": "intensity"},
        "vehicle": {"speed_mps": 2.0, "turn_radius_m": 4, "swath_m": SWATH_M},
        "conditioning": {"pick_nt": 3.0},
        "plan": {"budget_m": EXHAUSTIVE_M / 3, "seconds": 0.5, "target_variance": 0.35, "sweep": True},
        "sim": {"seed": seed, "dipoles": 412, "target_sigma_m": 50.0, "gps_hz": 2.0, "magnetometer_hz": 6.0},
    }
    return ClosedLoop(SurveySetup.load(write_survey(folder, AREA, **changes)))


def draw(loop, setup):
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    axes = figure.subplots()
    areas = loop.survey.mission.live_map.latest_refit.flags.areas
    for ring in shapely.get_rings(shapely.get_parts([area.outline for area in areas])):
        (flagged,) = axes.fill(*ring.xy, color="#f6dfa4")
    axes.plot(*setup.site.area.exterior.xy, color="black", linewidth=1)
    (track,) = axes.plot(*loop.rig.track[:, :2].T, color="#2a6fb0", linewidth=0.4)
    (objects,) = axes.plot(*loop.rig.world.objects.T, ".", color="#b02a2a", markersize=3)
    axes.set(aspect="equal", xlabel="east, m", ylabel="north, m")
    labels = ["track", "buried objects", "flagged at the end"]
    figure.legend([track, objects, flagged], labels, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(Path(__file__).parents[2] / "docs/two-phase.png", dpi=100)


def survey(folder, seed):
    loop = firing_range(folder, seed)
    loop.run()
    if seed == 0:
        draw(loop, SurveySetup.load(folder / "survey.toml"))
    scores, distance_m = pick_scores(loop.rig.world, loop.picks.values()), loop.rig.vehicle.distance_m
    return (
        f"seed {seed}: {scores['target_objects_found'] / scores['target_objects']:.1%} of {scores['target_objects']} "
        f"target-area objects in {distance_m / EXHAUSTIVE_M:.3f} of the exhaustive distance; "
        f"{scores['false_picks']} false picks in {scores['picks']}; {loop.steer.reason}"
    )


def run(folder, shared):
    with ProcessPoolExecutor(2) as pool:
        for result in [pool.submit(survey, folder / str(seed), seed) for seed in range(4)]:
            print(result.result(), flush=True)
