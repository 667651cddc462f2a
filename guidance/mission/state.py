"""The survey's state machine. Every change of state is one case of `transition`, and `Mission` holds the result.

docs/architecture.md has the diagram.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import assert_never

from guidance.mission.endings import EndCause, Ending
from guidance.mission.stages import Stage, StageKind
from guidance.planning.route import Pose


class Phase(Enum):
    """What the survey is doing."""

    STARTING = auto()  # data from before this run must be refitted before the first route is planned
    SURVEYING = auto()  # routes are planned and followed
    BETWEEN_STAGES = auto()  # a stage is over, and the next begins once its data has been refitted
    STANDING_BY = auto()  # this vehicle's share is done, but its peers may yet leave it more
    DONE = auto()


@dataclass(frozen=True)
class MissionState:
    """The whole state. A pause and a call home can come in any phase, so they stand beside it."""

    phase: Phase = Phase.STARTING
    stages: tuple[Stage, ...] = ()  # the present one first
    ending: Ending | None = None  # set exactly when the phase is DONE
    is_paused: bool = False
    home: Pose | None = None  # where the operator has called the vehicle to
    is_past_rules: bool = False  # the operator has resumed it after a rule on the gain was met: only the budget counts
    may_stand_by: bool = False  # peers work towards the same target, so this vehicle need not reach it alone

    @property
    def stage(self) -> StageKind:
        """The stage that is being driven."""
        return StageKind.HOME if self.home else self.stages[0].kind

    @property
    def has_next_stage(self) -> bool:
        """If so, what would end the survey ends only the present stage."""
        return len(self.stages) > 1 and self.home is None

    @property
    def is_done(self) -> bool:
        """Whether the survey has ended."""
        return self.phase is Phase.DONE

    @property
    def is_finished_by_operator(self) -> bool:
        """Whether the command `finish` ended it."""
        return self.ending is not None and self.ending.cause is EndCause.OPERATOR


@dataclass(frozen=True)
class MapReady:
    """The live map rests on a model that routes can be planned with."""


@dataclass(frozen=True)
class StageOver:
    """The present stage has reached its target, or the end of its route."""


@dataclass(frozen=True)
class NextStageBegun:
    """The refit that closes a stage has come back."""


@dataclass(frozen=True)
class ShareDone:
    """The planner has nothing left for this vehicle on its own part of the site."""


@dataclass(frozen=True)
class ReplanWanted:
    """Something has happened that the last plan did not foresee."""


@dataclass(frozen=True)
class PeersChanged:
    """A peer has dropped out or come back, or all of them have finished."""

    may_stand_by: bool


@dataclass(frozen=True)
class Ended:
    """A stopping rule is met, or the vehicle has reached its end point."""

    ending: Ending


@dataclass(frozen=True)
class Paused:
    """The operator has sent `pause`."""


@dataclass(frozen=True)
class Resumed:
    """The operator has sent `resume`."""

    past_rules: bool = False


@dataclass(frozen=True)
class Finished:
    """The operator has sent `finish`."""


@dataclass(frozen=True)
class CalledHome:
    """The operator has sent `home`."""

    home: Pose


@dataclass(frozen=True)
class BudgetChanged:
    """The operator has sent `budget`."""

    stage_ends_m: Mapping[StageKind, float]  # the distance at which each kind of stage now ends


@dataclass(frozen=True)
class ProblemChanged:
    """The operator has changed the ground, its weights or the criterion."""


Reopening = Resumed | CalledHome | BudgetChanged  # these can take a survey out of DONE
Trigger = (
    MapReady
    | StageOver
    | NextStageBegun
    | ShareDone
    | ReplanWanted
    | PeersChanged
    | Ended
    | Paused
    | Finished
    | ProblemChanged
    | Reopening
)


def transition(state: MissionState, trigger: Trigger) -> MissionState:
    """The state that follows. A trigger that does not apply in the present phase changes nothing."""
    match trigger:
        case MapReady():
            return _moved(state, Phase.STARTING, Phase.SURVEYING)
        case StageOver():
            return _moved(state, Phase.SURVEYING, Phase.BETWEEN_STAGES)
        case NextStageBegun():
            return _with_new_goal(replace(state, stages=state.stages[1:]))
        case ShareDone():
            return _moved(state, Phase.SURVEYING, Phase.STANDING_BY)
        case ReplanWanted():
            return _moved(state, Phase.STANDING_BY, Phase.SURVEYING)
        case PeersChanged(may_stand_by):
            return replace(state, may_stand_by=may_stand_by)
        case Ended(ending):
            return state if state.is_done else replace(state, phase=Phase.DONE, ending=ending)
        case Paused():
            return replace(state, is_paused=True)
        case Resumed() if state.is_paused:
            return _reopened_unless_finished(replace(state, is_paused=False))
        case Resumed(past_rules):
            return _reopened(replace(state, home=None, is_past_rules=state.is_past_rules or past_rules))
        case Finished():
            return replace(state, phase=Phase.DONE, ending=Ending(EndCause.OPERATOR), is_paused=False)
        case CalledHome(home):
            return _reopened(replace(state, home=home))
        case BudgetChanged(stage_ends_m):
            stages = tuple(Stage(stage.kind, stage_ends_m.get(stage.kind, 0.0)) for stage in state.stages)
            return _reopened_unless_finished(replace(state, stages=stages))
        case ProblemChanged():
            return _with_new_goal(state)
        case _:
            assert_never(trigger)


def _moved(state: MissionState, source: Phase, target: Phase) -> MissionState:
    return replace(state, phase=target) if state.phase is source else state


def _with_new_goal(state: MissionState) -> MissionState:
    """Whether the stage is over, or this vehicle's share is done, must be judged again."""
    if state.phase in (Phase.BETWEEN_STAGES, Phase.STANDING_BY):
        return replace(state, phase=Phase.SURVEYING)
    return state


def _reopened(state: MissionState) -> MissionState:
    """A survey that was done starts again. If its stopping rule still holds, that ends it again at once."""
    if state.is_done:
        return replace(state, phase=Phase.STARTING, ending=None)
    return _with_new_goal(state)


def _reopened_unless_finished(state: MissionState) -> MissionState:
    return state if state.is_finished_by_operator else _reopened(state)
