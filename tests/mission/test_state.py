"""The state machine and the decision to give a heading, each by itself."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from guidance.mission import state as machine
from guidance.mission.decision import decide
from guidance.mission.endings import EndCause, Ending
from guidance.mission.health import SensorStatus
from guidance.mission.stages import Stage, StageKind
from guidance.mission.state import MissionState, Phase, transition
from guidance.planning.route import Pose
from guidance.planning.stopping import StopRule
from guidance.steering.follower import Steering
from guidance.steering.tracking import RouteStatus
from guidance.util.notes import Fault

START = MissionState(stages=(Stage(StageKind.OPENING, 100), *[Stage(StageKind.SWEEP)] * 50))
SURVEYING = replace(START, phase=Phase.SURVEYING)
BUDGET_USED = machine.Ended(Ending(StopRule.BUDGET))
NEW_BUDGET = machine.BudgetChanged({StageKind.OPENING: 200})
HOME = machine.CalledHome(Pose(1, 2))
TRIGGERS = [
    machine.MapReady(),
    machine.StageOver(),
    machine.NextStageBegun(),
    machine.ShareDone(),
    machine.ReplanWanted(),
    machine.PeersChanged(True),
    machine.Paused(),
    machine.Resumed(),
    machine.Finished(),
    machine.ProblemChanged(),
    BUDGET_USED,
    NEW_BUDGET,
    HOME,
]


def after(state, *triggers):
    for trigger in triggers:
        state = transition(state, trigger)
    return state


def test_the_manual_lists_exactly_the_changes_of_phase_that_can_happen():
    assert {type(trigger) for trigger in TRIGGERS} == set(machine.Trigger.__args__)
    states = {after(START, *triggers) for triggers in product(TRIGGERS, repeat=3)}
    happen = {
        (state.phase.name, after(state, trigger).phase.name, type(trigger).__name__)
        for state, trigger in product(states, TRIGGERS)
        if after(state, trigger).phase is not state.phase
    }
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    listed = {
        (source, target, trigger)
        for sources, target, triggers in re.findall(r"^\| ([A-Z_, ]+) \| ([A-Z_]+) \| (.+?) \|", page, re.MULTILINE)
        for source in sources.split(", ")
        for trigger in re.findall(r"`(\w+)`", triggers)
    }
    assert listed == happen


@given(st.lists(st.sampled_from(TRIGGERS), max_size=30))
def test_a_survey_has_an_ending_exactly_while_it_is_done_and_only_the_operator_reopens_it(triggers):
    state = START
    for trigger in triggers:
        before, state = state, transition(state, trigger)
        assert (state.ending is not None) == state.is_done
        if before.is_done and not isinstance(trigger, machine.Reopening | machine.Finished):
            assert state.ending == before.ending


@pytest.mark.parametrize(
    ("triggers", "cause"),
    [
        ([BUDGET_USED, NEW_BUDGET], None),
        ([BUDGET_USED, machine.Finished()], EndCause.OPERATOR),
        ([machine.Finished(), BUDGET_USED], EndCause.OPERATOR),
        ([machine.Finished(), NEW_BUDGET], EndCause.OPERATOR),
        ([machine.Finished(), machine.Paused(), machine.Resumed()], EndCause.OPERATOR),
        ([machine.Finished(), machine.Resumed()], None),
        ([machine.Finished(), HOME], None),
    ],
)
def test_a_survey_that_the_operator_finished_stays_so_until_resumed_or_called_home(triggers, cause):
    ending = after(SURVEYING, *triggers).ending
    assert (ending and ending.cause) == cause


def test_resume_ends_a_pause_first_and_a_call_home_next():
    state = after(SURVEYING, HOME, machine.Paused(), machine.Resumed())
    assert (state.is_paused, state.stage, state.has_next_stage) == (False, StageKind.HOME, False)
    assert after(state, machine.Resumed()) == SURVEYING


def test_a_heading_is_given_only_when_nothing_speaks_against_it():
    steering, fault = Steering(0.0, 0.0, (0.0, 0.0), 0.0, 0.0, 0.0, 0.0), Fault("gps", "lost")
    missions = [SURVEYING, after(SURVEYING, machine.Paused()), after(SURVEYING, BUDGET_USED)]
    sensors = [SensorStatus(), SensorStatus((fault,)), SensorStatus(starting=("gps",)), SensorStatus((), (), fault)]
    routes = [RouteStatus(steering), RouteStatus(steering, fault), RouteStatus()]
    all_well, *others = (decide(*case) for case in product(missions, sensors, routes))
    assert all_well == ("guiding", None, steering)
    assert all(result.state != "guiding" and result.reason and result.steering is None for result in others)
