"""What each of the operator's commands does. `protocol/commands.py` defines them."""

from enum import StrEnum
from typing import NamedTuple, assert_never

import shapely

from guidance.config.criteria import CRITERIA
from guidance.config.kinds import kinds_where
from guidance.loader.setup import SurveySetup
from guidance.mission.additions import latest_removable, numbered
from guidance.mission.overrides import OperatorOverrides
from guidance.mission.progress import Progress
from guidance.mission.stages import plan_stages
from guidance.mission.state import (
    BudgetChanged,
    CalledHome,
    Ended,
    Finished,
    MissionState,
    Paused,
    ProblemChanged,
    Resumed,
    Trigger,
    transition,
)
from guidance.planning.route import Pose
from guidance.protocol.commands import (
    Action,
    Addition,
    CommandRefused,
    Finish,
    Home,
    KeepOut,
    Mark,
    Observe,
    Pause,
    PointCommand,
    Priority,
    Remove,
    Resume,
    SetBudget,
    SetCriterion,
    Undo,
)
from guidance.sensing.measurements import Observation
from guidance.util.notes import Note

_NEAR_HOME_M = 1_000.0


class CommandNote(StrEnum):
    """The code of each note about a command."""

    NO_EFFECT = "no-effect"
    NOT_RESTORED = "not-restored"
    NOT_REOPENED = "not-reopened"


class Effect(NamedTuple):
    """What a command asks of the rest of the survey, once the overrides have been changed."""

    trigger: Trigger | None = None  # for the state machine
    replans: bool = False
    renews_notes: bool = False  # a note about an earlier route is worth repeating for the next
    observation: Observation | None = None  # for the map
    keep_out: shapely.Polygon | None = None  # that is new, in the site's frame
    note: Note | None = None


class Restored(NamedTuple):
    """What the commands of earlier runs have left. The state has no stages yet."""

    overrides: OperatorOverrides
    state: MissionState
    notes: list[Note]  # on those that can no longer be carried out


def carry_out(command: Action, overrides: OperatorOverrides, setup: SurveySetup, is_restored: bool = False) -> Effect:
    """Change the overrides as a command asks. Raises CommandRefused, and changes nothing, if that cannot be done."""
    effect = _effect_of(command, overrides, setup, is_restored)
    _use_number(command, overrides)
    return effect


def _use_number(command: Action, overrides: OperatorOverrides) -> None:
    if isinstance(command, Addition):
        overrides.last_number = max(overrides.last_number, command.number or 0)


def _effect_of(command: Action, overrides: OperatorOverrides, setup: SurveySetup, is_restored: bool) -> Effect:
    match command:
        case Pause():
            return Effect(Paused())
        case Resume():
            return Effect(Resumed(command.past_rules), replans=True)
        case Finish():
            return Effect(Finished(), replans=True)
        case Home():
            home = overrides.point(command)
            if shapely.intersects_xy(overrides.problem.keep_outs, *home):
                raise CommandRefused("home is inside a keep-out zone")
            return Effect(CalledHome(Pose(*home)), replans=True, renews_notes=True)
        case SetBudget():
            overrides.budget_m = command.budget_m
            stage_ends_m = {stage.kind: stage.until_m for stage in plan_stages(setup, command.budget_m)}
            return Effect(BudgetChanged(stage_ends_m), replans=True, renews_notes=True)
        case SetCriterion():
            overrides.set_criterion(command.criterion)
            return Effect(ProblemChanged(), replans=True, note=_criterion_note(setup))
        case KeepOut():
            polygon = overrides.add_area(command, is_restored)
            return Effect(ProblemChanged(), replans=True, renews_notes=True, keep_out=polygon)
        case Priority():
            overrides.add_area(command, is_restored)
            return Effect(ProblemChanged(), replans=True)
        case Mark():
            overrides.add_mark(command)
            return Effect()
        case Observe():
            x_m, y_m = overrides.add_mark(command)
            return Effect(observation=Observation(x_m, y_m, bool(command.positive)))
        case Undo() | Remove():
            if isinstance(overrides.remove(command.number or latest_removable(overrides.additions)), Mark):
                return Effect()
            return Effect(ProblemChanged(), replans=True, renews_notes=True)
        case _:
            assert_never(command)


def completed(command: Action, overrides: OperatorOverrides, setup: SurveySetup, here: list[float] | None) -> Action:
    """Check a new command, and fill in its place and its number. `here` is the vehicle's lon, lat, if that is known."""
    if isinstance(command, Undo) and command.number is None:
        number = latest_removable(overrides.additions)
        if number is None:
            raise CommandRefused("there is no added area or mark to take back")
        return command.model_copy(update={"number": number})
    if isinstance(command, Addition):
        command = command.model_copy(update={"number": overrides.last_number + 1})
    if not isinstance(command, PointCommand):
        return command
    if command.at is None:
        command = command.model_copy(update={"at": _default_place(command, setup, here)})
    elif isinstance(command, Home):
        _check_near(overrides.point(command), setup)
    if isinstance(command, Observe) and not setup.config.model.traits.takes_observations:
        kinds = " or ".join(f'"{name}"' for name in reversed(kinds_where(lambda kind: kind.takes_observations)))
        raise CommandRefused(f"a yes or a no needs kind = {kinds} in [model]")
    return command


def restore(progress: Progress, setup: SurveySetup) -> Restored:
    """Carry out the commands of earlier runs again, with the latest ending in its place among them."""
    overrides = OperatorOverrides(setup)
    state = MissionState()
    notes = []
    kept = progress.ending
    for line, command in enumerate(numbered(progress.commands), 1):
        if kept and kept.commands_before == line - 1:
            state = transition(state, Ended(kept.ending))
        try:
            trigger = carry_out(command, overrides, setup, is_restored=True).trigger
        except CommandRefused as error:  # the site may have been redrawn since
            _use_number(command, overrides)
            text = f"the {command.command} command on line {line} of commands.jsonl no longer holds: {error}"
            notes.append(Note(f"{CommandNote.NOT_RESTORED} {line}", text))
            continue
        if trigger:
            state = transition(state, trigger)
    if kept and kept.commands_before == len(progress.commands):
        state = transition(state, Ended(kept.ending))
    return Restored(overrides, state, notes)


def _criterion_note(setup: SurveySetup) -> Note | None:
    plan = setup.config.plan
    if plan.is_fixed or CRITERIA[plan.criterion].sweeps:
        return Note(CommandNote.NO_EFFECT, "the criterion has no effect on a fixed design, or on a route that sweeps")
    if plan.sweep:
        return Note(CommandNote.NO_EFFECT, "the criterion bears only on the cover, and has no effect on the sweep")
    return None


def _default_place(command: PointCommand, setup: SurveySetup, here: list[float] | None) -> list[float]:
    if isinstance(command, Home):
        home = setup.config.vehicle.end or setup.config.vehicle.start
        if home is None:
            raise CommandRefused("there is no end or start in [vehicle]; give the place to go to")
        return home
    if here is None:
        raise CommandRefused("the vehicle's position is not known just now; give the place")
    return here


def _check_near(home: tuple[float, float], setup: SurveySetup) -> None:
    """One mistyped digit must not lead the vehicle across country."""
    apart_m = setup.site.area.distance(shapely.Point(home))
    if apart_m > max(setup.site.side_m, _NEAR_HOME_M):
        raise CommandRefused(f"that is {apart_m:,.0f} m from the site; a home so far off must be end in [vehicle]")
