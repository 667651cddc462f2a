"""What must hold in every survey, whatever befalls it. Each check sets what the daemon said against the truth.

None of them calls the daemon's own guards or geometry. The position error is three times the standard deviation that
the receiver states.

    heading   None is given while paused or done, on a false position, or when the last true fix is older than 1 s or
              three epochs, in time or in distance driven.
    margin    A vehicle that obeys keeps `margin_m`, less the position error, from the boundary and from each keep-out.
    distance  At every moment it is within 2% of what was driven on trusted fixes, give or take 1 m and twice the
              position error for each run. A gap counts at least as the straight way across it, from 3 s after true
              fixes return. The way between a stop and a restart does not count.
    supports  Each is within 1 m and the position error of the mean place of its readings, and has a value that the
              field has there.
    ending    Its reason is true. `resume` reopens the survey, or says what would.
    liveness  With no fault left, the survey is never 75 s without a heading, and it ends.
    replay    A replay gives the same states, and the same tables byte for byte.

These are the exemptions. The benchmark `random_surveys` counts their uses.

- A vehicle that starts, is handed back by its driver, or gets a new keep-out, when it is in a margin or too near to
  turn, may go as deep as the best of hard left, hard right and straight on forces, and one epoch's travel more. It
  may never enter a keep-out.
- Close to an end point that is in a margin, the vehicle may go as deep as that point lies.
- If two receivers share the line at a start or after a gap, either may be followed, so the distance between them is
  added to the position error.
- Where the vehicle reverses, or a walker turns on the spot, the distance may lose 1 m and 30 standard deviations,
  and 5 m at most.
- A frozen magnetometer's repeats may be placed up to 2 m and one epoch's travel further on.
- For a receiver that has been slow since the run began, three epochs are at that rate, and 3 s at most.
- If fixes arrive late, the longest delay is added to a fix's permitted age, and half the travel in that time to a
  support's error.
- If a vehicle has no room to circle, or an added keep-out hems in the end point, then after 8 s a person drives it
  clear or takes the keep-out back. It is a failure if guidance alone led it there, other than to an ending.
"""

import cmath
import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from tests.support import plain
from tests.support.margins import clearances_m, forced_clearances_m, obstacles
from tests.support.scenarios import SUPPORT_M, SWATH_M
from tests.support.stories import RESTARTED
from tests.support.surveys import metres

STALE_AFTER_S = 1.0  # or three epochs, if that is longer
OLDEST_S = 3.0  # however slow the receiver
STATED_SIGMAS = 3  # the stated position error is so many of the receiver's standard deviations
DISTANCE_SHARE = 0.02
DISTANCE_ALLOWANCE_M = 1.0  # for each run, beside the position error at each of its ends
CUSP_RAD = math.radians(60)  # a sharper change of course in one step is a reversal, or a walker's turn on the spot
TRUST_AFTER_S = 3.0  # of true fixes at the full rate, the daemon must trust them
SUPPORT_OFF_M = 1.0  # beside the position error
FROZEN_UNSEEN_M = 2.0  # a magnetometer repeats itself for so far, and one stride, before it can be called frozen
_ROUNDING = 1e-6
_NEAR_GOAL = "near an end point in a margin"
_REOPENING_COMMANDS = ("resume", "home", "budget", "undo", "remove")


class Violation(NamedTuple):
    invariant: str
    kind: str  # the same for every violation of its sort
    detail: str


@dataclass
class Verdict:
    violations: list[Violation] = field(default_factory=list)  # the first of each kind
    worst: dict[str, float] = field(default_factory=dict)  # the greatest of each figure
    counts: Counter = field(default_factory=Counter)  # of checks, exemptions and endings

    def fail(self, invariant, kind, detail=""):
        if all(violation[:2] != (invariant, kind) for violation in self.violations):
            self.violations.append(Violation(invariant, kind, detail))

    def measure(self, name, value):
        self.worst[name] = max(self.worst.get(name, -math.inf), float(value))


def judge(story):
    verdict = Verdict()
    if story.crash:
        verdict.fail("no crash", story.crash.splitlines()[-1][:80], story.crash)
        return verdict
    truth = _Truth(story)
    for check in (_check_headings, _check_margins, _check_distance, _check_supports, _check_endings, _check_liveness):
        check(story, truth, verdict)
    for difference in story.replay_differences:
        verdict.fail("replay", f"{difference.split()[-1]} differ", difference)
    return verdict


INVARIANTS = ("heading", "margin", "distance", "supports", "ending", "liveness", "replay", "no crash")


class _Truth:
    """Figures at each moment that several checks share."""

    def __init__(self, story):
        scenario = story.scenario
        moments = story.moments
        self.times_s = np.array([moment.time_s for moment in moments])
        self.points = np.array([moment.point for moment in moments])
        self.driven_m = np.array([moment.driven_m for moment in moments])
        self.stale_after_s = self._stale_after_s(story)
        self.mistaken_m = self._mistaken_m(story)
        self.error_m = STATED_SIGMAS * scenario.noise_m + self.mistaken_m
        self.least_m, self.most_m = self._distance_bounds_m(story)

    def driven_at_m(self, time_s):
        return float(np.interp(time_s, self.times_s, self.driven_m))

    def point_at(self, time_s):
        return tuple(float(np.interp(time_s, self.times_s, axis)) for axis in self.points.T)

    def _stale_after_s(self, story):
        """Three epochs, at the fastest rate that the present run has seen kept up: it can know of no faster one."""
        limits_s = []
        fixes_s, epoch_s = [], math.inf
        for moment in story.moments:
            if moment.command == RESTARTED:
                fixes_s, epoch_s = [], math.inf
            if math.isfinite(moment.fix_s) and fixes_s[-1:] != [moment.fix_s]:
                fixes_s = [*fixes_s[-5:], moment.fix_s]
                if len(fixes_s) == 6:
                    epoch_s = min(epoch_s, statistics.median(np.diff(fixes_s)))
            so_far_s = np.diff(fixes_s).max(initial=0) if math.isinf(epoch_s) else epoch_s
            limits_s.append(min(max(STALE_AFTER_S, 3 * so_far_s), OLDEST_S))
        return limits_s

    def _mistaken_m(self, story):
        """How far off the daemon may be because it has taken the second receiver for the first.

        It may have, if both were on the line at a start or after a gap: nothing then says which is right. That lasts
        until the second has left the line, and the vehicle has had a turn's length to find its route again.
        """
        scenario = story.scenario
        mistaken_m = np.zeros(len(story.moments))
        off_m = until_m = 0.0
        for index, moment in enumerate(story.moments):
            if moment.second_receiver_m and (off_m or moment.time_s - moment.fix_s >= STALE_AFTER_S):
                off_m = max(off_m, moment.second_receiver_m)
                until_m = moment.driven_m + TRUST_AFTER_S * scenario.top_speed_mps + scenario.room_m + off_m
            elif moment.driven_m > until_m:
                off_m = 0.0
            mistaken_m[index] = off_m
        return mistaken_m

    def _distance_bounds_m(self, story):
        """The least and the most that the daemon may have counted in its present run.

        The most is all that was driven since the run's first true fix. The least is the line through the fixes that
        it must trust or has steered by, which crosses each gap straight. Counting begins in the site, or with the first
        heading.
        """
        scenario = story.scenario
        is_in_site = shapely.contains_xy(scenario.area.buffer(-1), *self.points.T)
        least_m = np.zeros(len(story.moments))
        most_m = np.zeros(len(story.moments))
        has_begun = False
        line_m, last_point, steady_since_s, last_fix_s = 0.0, None, 0.0, -math.inf
        for index, moment in enumerate(story.moments):
            if moment.command == RESTARTED:
                has_begun = moment.counted_m > 0
                line_m, last_point, last_fix_s = 0.0, None, -math.inf
            if moment.fix_s > last_fix_s:
                if moment.fix_s - last_fix_s > 1.5 / scenario.gps_hz + moment.fix_delay_s:
                    steady_since_s = moment.time_s
                last_fix_s = moment.fix_s
                is_trusted = moment.time_s - steady_since_s >= TRUST_AFTER_S or moment.told_point is not None
                has_begun = has_begun or moment.has_obeyed or (is_trusted and is_in_site[index])
                if is_trusted and has_begun:
                    point = self.point_at(moment.fix_s)
                    line_m += math.dist(point, last_point or point)
                    last_point = point
            least_m[index] = line_m
            most_m[index] = moment.driven_m - self.driven_at_m(min(moment.first_fix_s, moment.time_s))
        return least_m, most_m


def _check_headings(story, truth, verdict):
    """No heading on a stale or a wild fix, while paused, or once the survey is done."""
    scenario = story.scenario
    done_s = None  # since when it has been done, if no command has reopened it
    is_restarted = False
    restarts = {restart.moment: restart for restart in story.restarts}
    finished_before = False
    for index, moment in enumerate(story.moments):
        at = f"at {moment.time_s:.1f} s"
        if moment.command in _REOPENING_COMMANDS:
            done_s = None
        if restart := restarts.get(index):
            is_restarted = True
            is_ending_lost = finished_before and not moment.orders.is_finished
            if done_s is not None and (done_s >= restart.synced_s or is_ending_lost):
                done_s = None
            if restart.has_lost_synced_commands:
                verdict.fail("heading", "a command that was on the disk is lost", at)
        finished_before = moment.orders.is_finished
        for steer in moment.steers:
            if steer["state"] == "done" and done_s is None:
                done_s, is_restarted = moment.time_s, False
            if steer["heading_deg"] is None:
                continue
            verdict.counts["checked: headings"] += 1
            if moment.orders.is_paused:
                verdict.fail("heading", "while paused", at)
            if moment.orders.is_finished or steer["state"] != "guiding":
                verdict.fail("heading", "when finished", at)
            elif done_s is not None:
                verdict.fail("heading", "when done, after a restart" if is_restarted else "when done", at)
        if moment.told_point is None:
            continue
        age_s = moment.time_s - moment.fix_s
        blind_m = moment.driven_m - truth.driven_at_m(moment.fix_s)
        limit_s = truth.stale_after_s[index] + _recent_delay_s(story, index) + _ROUNDING
        limit_m = limit_s * scenario.top_speed_mps
        verdict.measure("age of the fix under a heading, s", min(age_s, moment.time_s))
        verdict.measure("driven since the fix under a heading, m", blind_m)
        if max(STALE_AFTER_S, 3 / scenario.gps_hz) + _ROUNDING < age_s <= limit_s:
            verdict.counts["exempt: headings on an older fix, from a receiver that is late or began slow"] += 1
        if age_s > limit_s or blind_m > limit_m:
            verdict.fail("heading", "on a stale fix", f"{at}: {age_s:.1f} s and {blind_m:.1f} m since a true fix")
        elif (off_m := math.dist(moment.told_point, moment.point)) > limit_m + 2 * truth.error_m[index] + 1:
            verdict.fail("heading", "on a false position", f"{at}: {off_m:.1f} m off")


def _recent_delay_s(story, index):
    """A delay that every recent fix has had cannot be seen by the daemon."""
    return max(moment.fix_delay_s for moment in story.moments[max(index - 12, 0) : index + 1])


def _check_margins(story, truth, verdict):
    """A vehicle that obeys keeps `margin_m`, less the stated position error.

    Whenever a person hands it over, the keep-outs change or it is sent on from an end point, it may be where it
    cannot. It may then come as near as its turn forces, less one stride between fixes, until it is out of the margin
    with room to stay out. It may also come as near as an end point lies, once it is close to that. Neither lets it
    into a keep-out.
    """
    scenario = story.scenario
    margin_m = scenario.margin_m
    stride_m = scenario.top_speed_mps / scenario.gps_hz
    floors_m = None  # None: to be worked out when the vehicle next obeys
    exemption = None
    for index, (before, moment) in enumerate(pairwise(story.moments), 1):
        if moment.orders.keep_outs != before.orders.keep_outs or (exemption == _NEAR_GOAL and moment.command):
            floors_m = None
        if not moment.has_obeyed:
            floors_m = floors_m if moment.point == before.point else None
            continue
        shapes = obstacles(scenario, moment.orders)
        if floors_m is None:
            floors_m = forced_clearances_m(scenario, before)
            was_inside = clearances_m(shapes, before.point)[:, 0] < margin_m
            was_off_site = not shapely.contains_xy(scenario.outline, *before.point)
        clear_m = clearances_m(shapes, moment.point)[:, 0]
        is_forced = floors_m < margin_m
        error_m = truth.error_m[index]
        verdict.counts["checked: steps under a heading"] += 1
        for number in np.flatnonzero(clear_m < margin_m):
            least_m, exemption = margin_m, None
            if is_forced[number]:
                least_m = floors_m[number] - stride_m
                exemption = "led out of a margin" if was_inside[number] else "handed over with no room to turn"
            goal_m = _goal_clearance_m(scenario, moment, shapes, number)
            if goal_m < least_m:
                least_m, exemption = goal_m, _NEAR_GOAL
            if number:
                least_m = max(least_m, 0.0)
            what = "a keep-out" if number else "the boundary"
            if clear_m[number] < least_m - error_m:
                kind = f"too near {what}" + (f", though {exemption}" if exemption else "")
                kind = "into a keep-out" if number and clear_m[number] < -error_m else kind
                if not number and floors_m[0] < 0 and was_off_site:
                    kind = "handed over off the site, and led further off than its turn forces"
                detail = f"at {moment.time_s:.1f} s: {clear_m[number]:.2f} m, where {least_m - error_m:.2f} m is due"
                verdict.fail("margin", kind, detail)
            elif clear_m[number] < margin_m - STATED_SIGMAS * scenario.noise_m:
                verdict.counts[f"exempt: steps {exemption or 'by the wrong one of two receivers'}"] += 1
            if not exemption:
                verdict.measure("depth in a margin beyond the position error, m", margin_m - clear_m[number] - error_m)
        if (is_forced & (clear_m >= margin_m)).any():
            floors_m = np.where(forced_clearances_m(scenario, moment) >= margin_m, margin_m, floors_m)


def _goal_clearance_m(scenario, moment, shapes, number):
    """How near to an obstacle the vehicle may come for the sake of its end point; infinite if that is no reason."""
    goal = moment.orders.home or scenario.end
    if goal is None:
        return math.inf
    goal_m = clearances_m(shapes, goal)[number, 0]
    is_close = math.dist(goal, moment.point) < scenario.margin_m - goal_m + 2 * scenario.room_m
    stride_m = scenario.top_speed_mps / scenario.gps_hz
    return goal_m - stride_m if goal_m < scenario.margin_m and is_close else math.inf


def _check_distance(story, truth, verdict):
    """Each run counts what was driven on trusted fixes, and begins from what the last one had written."""
    scenario = story.scenario
    restarts = {restart.moment: restart for restart in story.restarts}
    end_error_m = STATED_SIGMAS * scenario.noise_m
    cusp_m = min(1 + 30 * scenario.noise_m, SUPPORT_M)  # what smoothing enough to swamp the noise may cut off a tip
    base_m = cut_m = 0.0
    last_step = 0j
    allowance_m = DISTANCE_ALLOWANCE_M + 2 * end_error_m
    for index, (before, moment) in enumerate(pairwise(story.moments), 1):
        at = f"at {moment.time_s:.1f} s"
        if restart := restarts.get(index):
            base_m, cut_m = moment.counted_m, 0.0
            allowance_m = DISTANCE_ALLOWANCE_M + 2 * end_error_m
            if not restart.synced_m - allowance_m <= base_m <= restart.stopped_m + allowance_m:
                verdict.fail(
                    "distance", "changed by a restart", f"{at}: from {restart.stopped_m:.1f} to {base_m:.1f} m"
                )
        if step := complex(*moment.point) - complex(*before.point):
            if last_step and abs(cmath.phase(step / last_step)) > CUSP_RAD:
                cut_m += cusp_m
                verdict.counts["exempt: cusps, of which the distance may cut the tip"] += 1
            last_step = step
        if truth.mistaken_m[index] and moment.fix_s - before.fix_s >= STALE_AFTER_S:
            allowance_m += 2 * truth.mistaken_m[index]
            verdict.counts["exempt: gaps after which either of two receivers may be followed"] += 1
        if not moment.is_running:
            continue
        counted_m = moment.counted_m - base_m
        least_m, most_m = truth.least_m[index], truth.most_m[index]
        over_m = counted_m - (1 + DISTANCE_SHARE) * most_m
        under_m = (1 - DISTANCE_SHARE) * least_m - cut_m - counted_m
        verdict.measure("distance beyond 2%, as a share of the allowance", max(over_m, under_m) / allowance_m)
        if max(over_m, under_m) > allowance_m:
            kind = "too much" if over_m > under_m else "too little"
            verdict.fail("distance", kind, f"{at}: {counted_m:.1f} m in this run, for {least_m:.1f} to {most_m:.1f} m")


def _check_supports(story, truth, verdict):
    """Each support lies where its readings were taken, and has the field's value there.

    A support's readings are found by its value: their noise makes the mean of each stretch of them its own.
    """
    scenario = story.scenario
    is_mean = scenario.plan != "sweep"  # a sweep's supports are peaks over the background
    readings = story.readings
    sums = np.vstack([np.zeros(3), np.cumsum(readings[:, :3] - (0, 0, 50_000), axis=0)]) if len(readings) else None
    for support in story.supports:
        verdict.counts["checked: supports"] += 1
        about = f"by {support.time_s:.1f} s: {support.readings} readings put at {np.round(support.point, 1)}"
        if sums is None:
            verdict.fail("supports", "far from its readings", f"{about}, though none arrived")
            return
        means = (sums[support.readings :] - sums[: -support.readings]) / support.readings
        means = means[np.abs(means[:, 2] + 50_000 - support.value) < 2e-5]  # the journal's rounding
        last = np.searchsorted(truth.times_s, support.time_s, "right")
        limit_m = SUPPORT_OFF_M + truth.error_m[:last].max()
        limit_m += scenario.top_speed_mps * max(moment.fix_delay_s for moment in story.moments[:last]) / 2
        if _is_after_freeze(story, truth, last):
            limit_m += FROZEN_UNSEEN_M + scenario.top_speed_mps / scenario.gps_hz
            means = means[np.hypot(*(means[:, :2] - support.point).T) < 2 * SUPPORT_M]  # others match by chance
            verdict.counts["exempt: supports that may hold a frozen magnetometer's first repeats"] += 1
        if len(means):
            off_m = np.hypot(*(means[:, :2] - support.point).T).min()
            verdict.measure("support from its readings, as a share of the limit", off_m / limit_m)
        else:  # the mean of a bent stretch lies beside it
            verdict.counts["exempt: supports judged only by the nearest reading"] += 1
            off_m = np.hypot(*(readings[:, :2] - support.point).T).min() - SUPPORT_M / 4
        if off_m > limit_m:
            verdict.fail("supports", "far from its readings", f"{about}, {off_m:.1f} m off")
        elif is_mean:
            radii_m = np.array([[0], [0.25], [0.5]]) * SUPPORT_M + np.array([[0], [0.5], [1]]) * limit_m
            around = complex(*support.point) + (radii_m * np.exp(1j * np.linspace(0, math.tau, 13))).ravel()
            around_nt = story.field_nt(np.column_stack([around.real, around.imag]))
            if not around_nt.min() - 0.5 <= support.value <= around_nt.max() + 0.5:
                verdict.fail("supports", "not the field's value", f"{about}: {support.value - around_nt[0]:+.1f} nT")


def _is_after_freeze(story, truth, last):
    """Whether the magnetometer was frozen within the last three supports' length before a moment."""
    first = np.searchsorted(truth.driven_m, truth.driven_m[last - 1] - 3 * SUPPORT_M)
    return any(moment.is_magnetometer_frozen for moment in story.moments[first:last])


def _check_endings(story, truth, verdict):
    """Each reason for ending is true. `resume` reopens the survey, or is refused for a reason that is true too."""
    reason_before = None
    for index, moment in enumerate(story.moments):
        for steer in moment.steers:
            reason = steer["reason"] if steer["state"] == "done" else None
            if reason and reason != reason_before:
                verdict.counts[f"ending: {reason}"] += 1
                _check_reason(story, truth, index, reason, verdict)
            reason_before = reason
        is_bound = not (moment.orders.home or story.scenario.end)
        if moment.told_point and is_bound and moment.counted_m > moment.orders.budget_m + SUPPORT_M:
            verdict.fail("ending", "guided beyond the budget", f"at {moment.time_s:.1f} s")
    for resume in story.resumes:
        _check_resume(story, truth, resume, verdict)


def _check_reason(story, truth, index, reason, verdict):
    claims = [claim for words, claim in _CLAIMS.items() if words in reason]
    if not claims:
        verdict.fail("ending", f"not a known reason: {reason}")
    for claim in claims:
        if untruth := claim(story, truth, index):
            verdict.fail("ending", f"untrue: {reason}", f"at {story.moments[index].time_s:.1f} s: {untruth}")


def _check_resume(story, truth, resume, verdict):
    at = f"at {story.moments[resume.moment].time_s:.1f} s, after: {resume.reason}"
    verdict.counts["checked: resumes of an ending"] += 1
    if resume.refusal:
        claims = [
            claim for word, claim in (("budget", _no_useful_route), ("target", _target)) if word in resume.refusal
        ]
        if all(claim(story, truth, resume.moment) for claim in claims):
            verdict.fail("ending", "resume is refused without cause", f"{at}: {resume.refusal}")
        return
    after = story.moments[resume.moment + 1 :]
    if after[0].steers and after[0].steers[-1]["state"] == "done":
        verdict.fail("ending", "resume does not reopen it", at)
    for moment in after[1:]:
        if moment.told_point or moment.command or moment.point != after[0].point:
            return
        reason = moment.steers[-1]["reason"] if moment.steers and moment.steers[-1]["state"] == "done" else ""
        if reason == resume.reason and ("budget" in reason or "target" in reason):
            verdict.fail("ending", "resume is obeyed, and changes nothing", at)
        if reason:
            return


# Each claim returns what is untrue in it, or None.


def _operator(story, truth, index):
    return None if story.moments[index].orders.is_finished else "no finish stands"


def _end_point(story, truth, index):
    scenario = story.scenario
    moment = story.moments[index]
    goal = moment.orders.home or scenario.end
    if goal is None:
        return "there is none"
    off_m = math.dist(goal, truth.point_at(moment.fix_s))
    return f"it is {off_m:.1f} m off" if off_m > max(scenario.turn_radius_m, 3) + truth.error_m[index] else None


def _budget_left_m(story, truth, index):
    """The least that can be left."""
    ends = [restart.moment - 1 for restart in story.restarts if restart.moment <= index]
    driven_m = truth.most_m[[*ends, index]].sum() * (1 + DISTANCE_SHARE) + DISTANCE_ALLOWANCE_M
    return story.moments[index].orders.budget_m - driven_m


def _budget(story, truth, index):
    """To within two supports, or 4%."""
    budget_m = story.moments[index].orders.budget_m
    left_m = _budget_left_m(story, truth, index)
    is_used = math.isfinite(budget_m) and left_m <= max(2 * SUPPORT_M, 0.04 * budget_m)
    return None if is_used else f"{left_m:.0f} m of {budget_m:.0f} m are left"


def _no_useful_route(story, truth, index):
    """What is left would not pay for a turn, the way back to open ground, and two supports there."""
    scenario = story.scenario
    moment = story.moments[index]
    open_ground = scenario.area.difference(shapely.union_all(moment.orders.keep_outs)).buffer(-scenario.room_m)
    way_back_m = math.inf if open_ground.is_empty else open_ground.distance(shapely.Point(moment.point))
    left_m = _budget_left_m(story, truth, index)
    is_useless = left_m <= way_back_m + math.tau * scenario.turning_m + 2 * SUPPORT_M
    return None if is_useless else _budget(story, truth, index)


def _mean_variance(story, index):
    """By a dense solve, with every support that the journal had by then."""
    moment = story.moments[index]
    ground = story.scenario.area.difference(shapely.union_all(moment.orders.keep_outs))
    places = np.reshape([support.point for support in story.supports if support.time_s <= moment.time_s], (-1, 2))
    if not len(places):
        return 1.0
    _, variances = plain.krige(story.model, places, _lattice(ground, 2.0))[:2]
    return variances.mean() / story.model.sill


def _target(story, truth, index, slack=0.01):
    target = story.scenario.target_variance
    if target is None:
        return "there is no target"
    if story.scenario.plan == "sweep":
        return "a sweep should follow"
    variance = _mean_variance(story, index)
    return f"the mean variance is {variance:.3f}, for {target}" if variance > target + slack else None


def _near_target(story, truth, index):
    return _target(story, truth, index, slack=0.1)


def _target_out_of_reach(story, truth, index):
    """Every target that is drawn can be reached, given the distance."""
    return _no_useful_route(story, truth, index) and _target(story, truth, index)


def _stalled_sweep(story, truth, index):
    guided_m = np.diff(truth.driven_m[: index + 1]) @ [bool(moment.told_point) for moment in story.moments[:index]]
    return f"only {guided_m:.0f} m were driven under guidance" if guided_m < 4 * story.scenario.side_m else None


def _design(story, truth, index):
    scenario = story.scenario
    if scenario.spacing_m is None:
        return "there is none"
    share = _share_passed(story, truth, index, scenario.outline, scenario.spacing_m)
    return f"the track has come within one spacing of only {share:.0%} of the open ground" if share < 0.9 else None


def _sweep(story, truth, index):
    published = [geojson for time_s, geojson in story.flagged if time_s <= story.moments[index].time_s]
    if not published:
        return None
    flagged = shapely.union_all([shapely.geometry.shape(it["geometry"]) for it in published[-1]["features"]])
    share = 1.0 if flagged.is_empty else _share_passed(story, truth, index, shapely.transform(flagged, metres), SWATH_M)
    return f"the track has passed only {share:.0%} of the open flagged ground" if share < 0.9 else None


def _share_passed(story, truth, index, wanted, within_m):
    """Of the wanted ground that has room to turn, under every keep-out so far, and that is not cut off."""
    scenario = story.scenario
    keep_outs = {zone for moment in story.moments[: index + 1] for zone in moment.orders.keep_outs}
    drivable = scenario.area.difference(shapely.union_all(list(keep_outs))).buffer(-scenario.room_m)
    if drivable.geom_type != "Polygon":
        drivable = min(drivable.geoms, key=shapely.Point(story.moments[index].point).distance)
    cells = _lattice(drivable.intersection(wanted), 1.5)
    track = shapely.LineString(truth.points[: index + 1])
    return shapely.dwithin(track, shapely.points(cells), within_m).mean() if len(cells) > 10 else 1.0


def _lattice(ground, step_m):
    if ground.is_empty:
        return np.empty((0, 2))
    west, south, east, north = ground.bounds
    axes = np.arange(west + step_m / 2, east, step_m), np.arange(south + step_m / 2, north, step_m)
    points = np.reshape(np.meshgrid(*axes), (2, -1)).T
    return points[shapely.contains_xy(ground, *points.T)]


_CLAIMS = {  # by the words that make them
    "operator has finished": _operator,
    "end point is reached": _end_point,
    "budget is used": _budget,
    "no useful route": _no_useful_route,
    "would bring the mean variance to its target": _target_out_of_reach,
    "sweep is given up": _stalled_sweep,
    "reached its target": _target,
    "just short of the target": _near_target,
    "design has been driven": _design,
    "no flagged ground is left": _sweep,
}


def _check_liveness(story, truth, verdict):
    """Once the faults are over the survey is guided, and ends. A person helps only a vehicle that others cornered."""
    if story.stuck:
        verdict.fail("liveness", story.stuck[:90], f"at {truth.times_s[-1]:.1f} s")
    for index in story.rescues:
        verdict.counts["exempt: cornered vehicles that a person brought out"] += 1
        since_m = truth.driven_m[index] - 2 * story.scenario.room_m
        recent = story.moments[max(np.searchsorted(truth.driven_m, since_m) - 1, 0) : index + 1]
        is_others_doing = since_m <= 0 or any(
            after.orders.keep_outs != before.orders.keep_outs or (after.point != before.point and not after.has_obeyed)
            for before, after in pairwise(recent)
        )
        has_ended = any(steer["state"] == "done" for moment in recent for steer in moment.steers)
        if has_ended and not is_others_doing:  # a route need not leave room to turn at its end
            verdict.counts["exempt: vehicles with no room to turn when an ending was reopened"] += 1
        elif not (is_others_doing or truth.mistaken_m[index]):
            verdict.fail("liveness", "led into a corner, and left there", f"at {truth.times_s[index]:.1f} s")
