"""Random surveys hold every invariant, and each invariant can fail."""

import math
from dataclasses import replace

import pytest
import shapely

from tests.support import random_surveys
from tests.support.invariants import judge
from tests.support.margins import forced_clearances_m
from tests.support.random_surveys import drive_survey
from tests.support.scenarios import Scenario
from tests.support.stories import Added, Moment, Orders, Resume

SEEDS = range(20)
PLAIN_SEED = 16


@pytest.mark.long
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_survey_holds_every_invariant(tmp_path, seed):
    story = drive_survey(seed, tmp_path)
    violations = judge(story).violations
    assert not violations, f"{story}\nto run it alone: python -m tests.benchmarks.random_surveys {seed}"


@pytest.mark.long
def test_a_seed_gives_the_same_story_again(tmp_path_factory):
    first, second = (drive_survey(3, tmp_path_factory.mktemp("survey")) for _ in range(2))
    assert first.lines == second.lines
    assert first.supports == second.supports


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    """The story of a survey to a budget, in which nothing goes wrong."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(random_surveys._Mishaps, "run", random_surveys._Mishaps._drive_to_end)
        story = drive_survey(PLAIN_SEED, tmp_path_factory.mktemp("survey"))
    assert story.scenario.plan == "budget"
    assert not judge(story).violations
    return story


def test_the_readings_of_each_support_are_found(calm):
    counts = judge(calm).counts
    assert counts["checked: supports"] > 20
    assert not counts["exempt: supports judged only by the nearest reading"]


def later(story, change, first=40):
    """The story with each moment from the `first` on changed."""
    return replace(story, moments=story.moments[:first] + list(map(change, story.moments[first:])))


def with_orders(story, first=40, **orders):
    return later(story, lambda moment: moment._replace(orders=moment.orders._replace(**orders)), first)


def with_keep_out(story, aside_m):
    """Add a small keep-out, long before the vehicle comes by, so far to the left of its track."""
    moment = story.moments[60]
    (x_m, y_m), angle_rad = moment.point, moment.angle_rad
    zone = shapely.Point(x_m - aside_m * math.sin(angle_rad), y_m + aside_m * math.cos(angle_rad)).buffer(1)
    return with_orders(replace(story, scenario=replace(story.scenario, margin_m=2.0)), 1, added=(Added({}, zone),))


def with_reason(story, reason, **scenario):
    def told(moment):
        return moment._replace(steers=[it | {"reason": reason} if it["reason"] else it for it in moment.steers])

    return later(replace(story, scenario=replace(story.scenario, **scenario)), told)


def with_support(story, change):
    return replace(story, supports=[*story.supports[:5], change(story.supports[5])])


def done_early(story):
    done = story.moments[-1]
    return replace(
        story, moments=[*story.moments[:40], story.moments[40]._replace(steers=done.steers), *story.moments[41:]]
    )


PLANTED = {
    "on a stale fix": lambda story: later(story, lambda it: it._replace(fix_s=story.moments[39].fix_s)),
    "on a false position": lambda story: later(story, lambda it: it._replace(told_point=it.told_point and (500, 0))),
    "while paused": lambda story: with_orders(story, is_paused=True),
    "when finished": lambda story: with_orders(story, is_finished=True),
    "when done": done_early,
    "too near the boundary": lambda story: replace(
        story, scenario=replace(story.scenario, outline=story.scenario.outline.buffer(-story.scenario.room_m))
    ),
    "too near a keep-out": lambda story: with_keep_out(story, 1.5),
    "into a keep-out": lambda story: with_keep_out(story, 0),
    "too much": lambda story: later(story, lambda it: it._replace(counted_m=1.05 * it.counted_m)),
    "too little": lambda story: later(story, lambda it: it._replace(counted_m=0.95 * it.counted_m)),
    "far from its readings": lambda story: with_support(story, lambda it: it._replace(point=story.supports[6].point)),
    "not the field's value": lambda story: with_support(story, lambda it: it._replace(value=it.value + 30)),
    "untrue: the budget is used": lambda story: with_orders(story, budget_m=story.scenario.budget_m + 30),
    "guided beyond the budget": lambda story: with_orders(story, budget_m=story.scenario.budget_m - 30),
    "untrue: the operator has finished": lambda story: with_reason(story, "the operator has finished"),
    "untrue: the end point is reached": lambda story: with_reason(story, "the end point is reached", end=(-99, 0)),
    "untrue: reached its target": lambda story: with_reason(story, "reached its target", target_variance=0.1),
    "untrue: the design has been driven": lambda story: with_reason(story, "the design has been driven", spacing_m=2),
    "untrue: the sweep is given up": lambda story: with_reason(story, "the sweep is given up"),
    "not a known reason: tea": lambda story: with_reason(story, "tea"),
    "resume is refused without cause": lambda story: replace(story, resumes=[Resume(40, "", "raise the budget")]),
    "resume does not reopen it": lambda story: replace(story, resumes=[Resume(len(story.moments) - 2, "", None)]),
    "led into a corner, and left there": lambda story: replace(story, rescues=[60]),
}


@pytest.mark.parametrize("kind", PLANTED)
def test_a_planted_violation_is_found(calm, kind):
    assert kind in [violation.kind for violation in judge(PLANTED[kind](calm)).violations]


def test_a_survey_that_is_never_guided_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("guidance.mission.survey.Survey.take_plan_request", lambda survey, now_s: None)
    monkeypatch.setattr(random_surveys._Mishaps, "run", random_surveys._Mishaps._drive_to_end)
    assert [violation.invariant for violation in judge(drive_survey(PLAIN_SEED, tmp_path)).violations] == ["liveness"]


def test_a_replay_that_differs_is_found(tmp_path, monkeypatch):
    reproduce = random_surveys.reproduce

    def with_longer_supports(setup, *arguments):
        model = setup.config.model.model_copy(update={"support_m": 7.0})
        return reproduce(setup.with_sections(model=model), *arguments)

    monkeypatch.setattr(random_surveys, "reproduce", with_longer_supports)
    monkeypatch.setattr(random_surveys._Mishaps, "run", random_surveys._Mishaps._drive_to_end)
    kinds = [violation.kind for violation in judge(drive_survey(PLAIN_SEED, tmp_path)).violations]
    assert {"states differ", "supports.csv differ"} <= set(kinds)


@pytest.mark.parametrize(("angle_deg", "forced_m"), [(90, 5), (0, 5), (-30, 5 - 4.4 * 0.134), (-90, 5 - 4.4)])
def test_a_turn_forces_a_vehicle_only_as_deep_as_its_better_side(angle_deg, forced_m):
    scenario = Scenario("budget", shapely.box(0, 0, 99, 99), [], 8.0, 4.0, 2.0, 0.0, 2.0, 0.02, 0.0, (50, 5))
    moment = Moment._make([None] * len(Moment._fields))
    moment = moment._replace(point=scenario.start, angle_rad=math.radians(angle_deg), orders=Orders(100))
    assert forced_clearances_m(scenario, moment) == pytest.approx([forced_m], abs=0.01)
