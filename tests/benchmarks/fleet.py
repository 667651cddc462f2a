"""The time that three vehicles take to reach a variance target, against one: as planned, and as driven."""

import contextlib
import io
import json
import logging

import shapely

from guidance.cli import main
from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from sim.fleet import FleetLoop
from tests.support.surveys import lon_lat, write_survey

SQUARE = shapely.box(0, 0, 1100, 1100)
BENT = (
    shapely.box(0, 0, 1400, 1200)
    .difference(shapely.box(700, 600, 1400, 1200))
    .difference(shapely.Point(400, 350).buffer(110))
)
CASES = {  # the site, and where the three start
    "square, all from one corner": (SQUARE, [(50, 50)] * 3),
    "square, from three corners": (SQUARE, [(50, 50), (1050, 50), (1050, 1050)]),
    "L with a pond, all from one corner": (BENT, [(50, 50)] * 3),
}


def planned(survey, vehicles):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(
            [
                "plan",
                str(survey),
                "--vehicles",
                str(vehicles),
                "--out",
                str(survey.with_name(f"{vehicles}.csv")),
                "--seconds",
                "6",
                "--json",
            ]
        )
    return json.loads(out.getvalue())


def run(folder, shared):
    logging.disable(logging.INFO)
    changes = {"model": {"range_m": 300}, "vehicle": {"speed_mps": 2.0, "turn_radius_m": 20}}
    changes["plan"] = {"budget_m": None, "target_variance": 0.25, "seconds": 1}
    for name, (area, starts) in CASES.items():
        (alone := ClosedLoop(SurveySetup.load(write_survey(folder, area, start=starts[0], **changes)))).run()
        fleet = [{"name": f"v{at}", "start": lon_lat(it)[0].tolist()} for at, it in enumerate(starts)]
        survey = write_survey(folder, area, fleet=fleet, **changes)
        one, three = planned(survey, 1), planned(survey, 3)
        (together := FleetLoop(SurveySetup.load(survey))).run()
        print(
            f"{name}: planned {three['time_s'] / one['time_s']:.3f} of {one['time_s']:,.0f} s, "
            f"to {three['mean_variance']:.3f}; "
            f"driven {together.guided_s / alone.rig.time_s:.3f} of {alone.rig.time_s:,.0f} s, "
            f"to {max(it.survey.mission.live_map.kriging.mean_variance for it in together.loops):.3f}",
            flush=True,
        )
