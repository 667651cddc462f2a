"""Defaults that depend on the keys of other sections."""

from guidance.config.schema import ConditioningSection, ModelSection, PlanSection, Sections

ANOMALY_NT = 5.0  # what counts as an anomaly, where the survey file does not say
ANOMALY_BACKGROUND_M = 20.0
_LARGEST_ANOMALY_NT = 10_000.0  # a threshold above this is one on the total field


def conditioning_of(sections: Sections) -> ConditioningSection:
    """With the defaults that suit the kind of model."""
    given, model = sections.conditioning, sections.model or ModelSection()
    is_anomaly = model.kind != "field" and 0 < (model.threshold or 1) < _LARGEST_ANOMALY_NT
    support_value = given.support_value or ("maximum" if is_anomaly or model.log else "mean")
    background_m = ANOMALY_BACKGROUND_M if support_value == "maximum" else 0.0
    return given.model_copy(
        update={
            "support_value": support_value,
            "background_m": background_m if given.background_m is None else given.background_m,
            "pick_nt": given.pick_nt or (ANOMALY_NT if model.kind == "intensity" else None),
        }
    )


def aims_of(plan: PlanSection, model: ModelSection) -> tuple[str, ...]:
    """The weights to take from the data. A field that is learned, on a plain budget, goes where it is rough."""
    is_plain = model.kind == "field" and plan.criterion == "mean-variance" and not (plan.has_rule or plan.is_fixed)
    default = ["variation"] if is_plain and model.is_learned else []
    return (*(default if plan.focus is None else plan.focus), *([plan.criterion] if "risk" in plan.criterion else []))
