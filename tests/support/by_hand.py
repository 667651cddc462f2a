"""Drive a survey with a simulated person at the wheel, and measure how it went for them."""

from typing import NamedTuple

import numpy as np
import shapely

from guidance.planning.route import Route
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies

PERSON = {"reaction_s": 1.0, "steering_error_deg": 5.0}


class Drive(NamedTuple):
    loop: ClosedLoop
    clearance_m: float  # the least, to the boundary or a keep-out; 0 if either was crossed
    changes_per_minute: float
    steady_s: float
    strays: int  # searches from where the vehicle was, because it had left its route
    holds: int


def moves(headings_deg, by_deg):
    """The index of the first heading, and of each that is `by_deg` or more from the last one that was counted."""
    unwrapped_deg = np.unwrap(headings_deg, period=360).tolist()
    found = [0]
    for index, heading_deg in enumerate(unwrapped_deg):
        if abs(heading_deg - unwrapped_deg[found[-1]]) >= by_deg:
            found.append(index)
    return found


def calmness(headings_deg, epoch_s):
    """Changes of 10 degrees a minute, and the time for which the heading stays within 5 degrees.

    A turn counts once for each 10 degrees. The time is the median over the drive, so a spell counts by its length.
    """
    spells = np.diff([*moves(headings_deg, 5), len(headings_deg)])
    minutes = len(headings_deg) * epoch_s / 60
    return (len(moves(headings_deg, 10)) - 1) / minutes, float(np.median(np.repeat(spells, spells))) * epoch_s


def drive_by_hand(setup, deadline):
    loop = ClosedLoop(setup, deadline)
    take_request, headings_deg, states, requests = loop.survey.take_plan_request, [], [], []

    def noted(now_s):
        if request := take_request(now_s):
            requests.append(request.may_stray and loop.survey.mission.route_manager.follower is not None)
        return request

    loop.survey.take_plan_request = noted
    while not loop.is_over:
        states += [steer["state"] for steer in bodies(loop.step(loop.steer.heading_deg), "steer")]
        if loop.steer.heading_deg is not None:
            headings_deg.append(loop.steer.heading_deg)
        assert loop.rig.time_s < 200 + 2 * setup.config.budget_m / setup.problem.speed_mps, loop.steer.reason
    track = Route.through(loop.rig.track[:, :2]).line
    is_held = np.array(states) == "hold"
    return Drive(
        loop,
        float(shapely.distance(track, setup.site.area.boundary)),
        *calmness(headings_deg, loop.rig.epoch_s),
        sum(requests),
        int((is_held[1:] & ~is_held[:-1]).sum()),
    )
