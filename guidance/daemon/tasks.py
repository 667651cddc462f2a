"""The slow work that the loop hands to a worker process."""

from collections.abc import Callable
from enum import StrEnum
from typing import Any

from guidance.util.notes import Failure, Note


class Task(StrEnum):
    """What a worker does. The values are the names that the operator is told."""

    PLAN = "planner"  # begins with a PlanningProblem, and turns a PlanRequest into a Plan
    REFIT = "study"  # begins with a Refitter, and turns a RefitRequest into a RefitResult
    TARGETS = "dipole fitter"  # begins with a TargetFitter, and turns a TargetRequest into a TargetResult


def prepare(task: Task, setting: Any) -> Callable[[Any], Any]:
    """Get ready for a task, and return the function that answers its requests. Only a worker imports the search."""
    if task is Task.REFIT:
        refit: Callable[[Any], Any] = setting.refit
        return refit
    if task is Task.TARGETS:
        setting.warm_up()
        fit: Callable[[Any], Any] = setting.fit
        return fit
    from guidance.fleet.planner import planner_for
    from guidance.planning.warm_up import warm_up_planner

    warm_up_planner()
    return planner_for(setting).plan


def worker_lost(task: Task) -> Failure:
    """The answer that stands in for one from a worker that crashed or hung."""
    return Failure(Note("worker-lost", f"the {task} failed and is being restarted"))
