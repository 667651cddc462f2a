"""Replanning against keeping to the first route: a cross-current, a forced 200 m detour, a 60 s magnetometer gap."""

import shapely

from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from tests.support.loops import dense_mean_variance, disturbed_survey, true_track
from tests.support.surveys import write_survey


def run(folder, shared):
    changes = {
        "model": {"range_m": 300},
        "vehicle": {"speed_mps": 2.0, "turn_radius_m": 20},
        "plan": {"budget_m": 6600, "seconds": 2},
        "sim": {"drift_mps": 0.3, "gps_hz": 2.0},
    }
    setup = SurveySetup.load(write_survey(folder, shapely.box(0, 0, 1100, 1100), start=(50, 50), **changes))
    for detour_at_m, gap_at_m in [(700, 3000), (2500, 1200), (4300, 5200)]:
        loops = [
            disturbed_survey(
                setup, lambda seconds: Deadline.counted(round(400 * seconds)), replans, detour_at_m, gap_at_m
            )
            for replans in (False, True)
        ]
        kept, replanned = (dense_mean_variance(setup, loop.survey.mission.live_map.kriging.supports) for loop in loops)
        print(
            f"detour at {detour_at_m} m, gap at {gap_at_m} m: first route {kept:.4f}, replanned {replanned:.4f}, "
            f"{1 - replanned / kept:.1%} lower; driven {[round(true_track(loop).length) for loop in loops]} m; "
            f"{loops[1].survey.mission.route_manager.routes} routes",
            flush=True,
        )
