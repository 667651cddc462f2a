"""The table of criteria: what a route can be chosen for. The schema, the commands and the planner all read it."""

from typing import NamedTuple


class Criterion(NamedTuple):
    """One value of `criterion` in [plan]."""

    name: str
    gain_function: str  # what the search maximises: a key of planning.scoring.criteria.GAIN_FUNCTIONS
    needs_kind: str | None = None  # the kind of model that it works from, if it depends on the data
    aim: str | None = None  # the weights that it takes from the map: a key of mapping.focus.AIMS
    sweeps: bool = False  # it drives lanes over the best ground, and does not search for a route
    takes_focus: bool = True  # whether `focus` in [plan] has any effect on it

    @property
    def depends_on_data(self) -> bool:
        """Whether the measured values matter. If only the variance does, an operator may switch to it under way."""
        return self.needs_kind is not None


CRITERIA = {
    criterion.name: criterion
    for criterion in (
        Criterion("mean-variance", "mean-variance"),
        Criterion("d-optimal", "d-optimal", takes_focus=False),
        Criterion("max-variance", "max-variance"),
        Criterion("max-intensity", "mean-variance", needs_kind="intensity", sweeps=True, takes_focus=False),
        Criterion("max-risk", "mean-variance", needs_kind="risk", aim="max-risk"),
        Criterion("max-risk-variance", "mean-variance", needs_kind="risk", aim="max-risk-variance"),
    )
}
DEFAULT_CRITERION = "mean-variance"
