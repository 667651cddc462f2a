"""The report's verdict: how the survey ended, and whether anything speaks against it."""

import math

from guidance.operator.report.contents import ReportContents
from guidance.operator.report.record import Values

_TARGET_TOLERANCE = 1.02  # a mean variance up to this many times the target counts as meeting it
_ERROR_TOLERANCE = 1.1  # the same for a target in nT: the report fits the model afresh


def verdict(contents: ReportContents) -> Values:
    """The verdict's numbers and text. Only one that `is_success` is drawn in green."""
    is_over, reason, is_given_up = contents.outcome
    overrides = contents.overrides
    target = contents.setup.config.plan.target_variance
    is_short = contents.mean_variance > _TARGET_TOLERANCE * target if target else False
    error_nt, target_nt = contents.error_nt, contents.setup.config.plan.target_error_nt
    if target_nt:
        is_short = error_nt is None or error_nt > _ERROR_TOLERANCE * target_nt
    was_called_off = contents.commanded_state.is_finished_by_operator or contents.commanded_state.home is not None
    is_only_a_table = bool(contents.progress.measurements.given) and not (
        contents.progress.distance_m or target or target_nt
    )
    is_complete = (is_over or is_only_a_table) and not (is_short or was_called_off or is_given_up)
    has_failed_check = any(row.has_passed is False for row in contents.review.results)
    model_doubt = _model_doubt(contents)
    return {
        "is_only_a_table": is_only_a_table,
        "is_over": is_over,
        "reason": reason,
        "is_success": is_complete and not (has_failed_check or model_doubt) and _do_seeds_pass(contents),
        "model_doubt": model_doubt,
        "are_seeds_unchecked": _are_seeds_unchecked(contents),
        "mean_variance": contents.mean_variance,
        "target_variance": target,
        "error_nt": error_nt,
        "target_error_nt": target_nt,
        "still_needed_m": contents.still_needed_m if is_short else None,
        "given_m": contents.progress.measurements.given_m(contents.setup.model.support_m),
        "is_short_of_target": is_short,
        "driven_m": contents.progress.distance_m,
        "budget_m": None if math.isinf(overrides.budget_m) else overrides.budget_m,
    }


def _model_doubt(contents: ReportContents) -> str | None:
    """Why the model, on which the error and the variance rest, cannot be trusted; None if nothing says so."""
    fit = contents.fit
    if contents.is_model_guessed:
        return "No model could be fitted to the data, so the map and its variance rest on a guess."
    if contents.setup.spec.misfits(fit.model, fit.rows) or fit.doubts():
        return "The data speaks against the model; see the notes below."
    if contents.is_overconfident:
        return "Held-out data shows that the map is less certain than its variances say."
    return None


def _are_seeds_unchecked(contents: ReportContents) -> bool:
    return bool(contents.setup.config.targets.seeds) and contents.search is None


def _do_seeds_pass(contents: ReportContents) -> bool:
    """Whether each seed, if any are listed, was found by a target that a dipole fits well."""
    if contents.search is None:
        return not _are_seeds_unchecked(contents)
    return all(result.is_found and not result.is_by_poor_fit for result in contents.search.seed_results)
