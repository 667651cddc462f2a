"""Defaults that depend on the keys of other sections."""

from guidance.config.criteria import CRITERIA, DEFAULT_CRITERION
from guidance.config.schema import ConditioningSection, ModelSection, PlanSection, Sections
from guidance.config.targets import TargetsSection

USUAL_REACTION_S = 1.0  # of a person who steers by the display
ANOMALY_BACKGROUND_M = 20.0  # the length of track over which the background of an anomaly is taken
_WINDOW_DISTANCES = 10  # that length is at least so many times an object's distance below the sensor
_LARGEST_ANOMALY_NT = 10_000.0  # a threshold above this is one on the total field


def conditioning_of(sections: Sections) -> ConditioningSection:
    """[conditioning], with the defaults that suit the kind of model filled in."""
    given = sections.conditioning
    model = sections.model or ModelSection()
    support_value = given.support_value
    if support_value is None:
        support_value = "maximum" if _is_of_anomalies(model) or model.log else "mean"
    background_m = given.background_m
    if background_m is None:
        background_m = ANOMALY_BACKGROUND_M if support_value == "maximum" else 0.0
    pick_nt = given.pick_nt or model.traits.default_pick_nt
    can_level = model.is_in_reading_units and support_value == "mean" and not background_m
    level = can_level and (model.is_learned if given.level is None else given.level)
    defaults = {"support_value": support_value, "background_m": background_m, "pick_nt": pick_nt, "level": level}
    return given.model_copy(update=defaults)


def pick_window_m(conditioning: ConditioningSection, targets: TargetsSection) -> float:
    """The length of track over which the background of a pick is taken."""
    window_m = conditioning.background_m or ANOMALY_BACKGROUND_M
    is_distance_given = targets.height_m is not None or targets.depth_m is not None
    return max(window_m, _WINDOW_DISTANCES * targets.distance_m) if is_distance_given else window_m


def aims_of(plan: PlanSection, model: ModelSection) -> tuple[str, ...]:
    """The weights to take from the data, as keys of mapping.focus.AIMS: the plan's focus, then its criterion's own."""
    focus = _default_focus(plan, model) if plan.focus is None else tuple(plan.focus)
    criterion_aim = CRITERIA[plan.criterion].aim
    return focus if criterion_aim is None else (*focus, criterion_aim)


def _default_focus(plan: PlanSection, model: ModelSection) -> tuple[str, ...]:
    """The kind's own focus, if the model is learned and the plan asks for nothing but to spend a budget."""
    only_spends_budget = plan.criterion == DEFAULT_CRITERION and not (plan.has_rule or plan.is_fixed)
    return model.traits.default_focus if only_spends_budget and model.is_learned else ()


def _is_of_anomalies(model: ModelSection) -> bool:
    """Whether supports are to hold anomalies. A threshold may show that they are to hold the total field instead."""
    if not model.traits.maps_anomalies:
        return False
    return not model.threshold or 0 < model.threshold < _LARGEST_ANOMALY_NT
