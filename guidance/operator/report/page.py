"""Fill the report's template. Everything that goes into it is escaped."""

import math
from datetime import UTC, datetime
from importlib.resources import files

import jinja2
import numpy as np

from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.mapping.summaries import model_keys
from guidance.operator.report import figures
from guidance.operator.report.contents import ReportContents
from guidance.protocol.outbox import Body

MOST_ROWS = 500  # in a table
_DATED_FROM_S = 1e9  # a rehearsal's clock begins at zero


def report_html(account: ReportContents) -> str:
    setup, fit, comparison = account.setup, account.fit, account.comparison
    drawn = {
        "value": figures.value_map(account),
        "variance": figures.variance_map(account),
        "chance": figures.chance_map(account),
        "variogram": figures.variogram(account),
        "progress": comparison and figures.progress(account, comparison),
    }

    def place(point: tuple[float, ...]) -> str:
        return "{1:.6f}, {0:.6f}".format(*setup.site.frame.lon_lat(np.array([point[:2]]))[0])

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"place": place, "figure": _figure, "when": _when}
    picks = sorted(account.progress.measurements.picks, key=lambda pick: -abs(pick.amplitude_nt))
    return environment.from_string((files(__package__) / "report.html").read_text()).render(
        account=account,
        setup=setup,
        now=datetime.now(UTC),
        budget_m=None if math.isinf(account.overrides.budget_m) else account.overrides.budget_m,
        pictures={name: it and figures.embedded(it) for name, it in drawn.items()},
        model=model_keys(setup.spec, fit.model, setup.site),
        checks=fit.cross_validation() if len(fit.rows) >= MIN_POINTS else {},
        unknown_share=float(np.average(account.variance > 0.5, weights=account.grid.areas_m2)),
        picks=picks,
        faults=None if account.events is None else faults_of(account.events),
        most_rows=MOST_ROWS,
    )


def faults_of(events: list[Body]) -> list[Body]:
    """Each fault, with the event that ended it: its recovery, or else the next start. A later start is listed too."""
    faults: list[Body] = []
    open_faults: dict[str, Body] = {}
    for number, event in enumerate(events):
        if event["kind"] == "fault":
            faults.append(open_faults.setdefault(event["source"], event | {"end": None}))
        elif event["kind"] == "recovery":
            open_faults.pop(event["source"], {})["end"] = event
        elif event["kind"] == "start" and number:
            for fault in open_faults.values():
                fault["end"] = event
            open_faults = {}
            faults.append(event | {"source": "daemon", "text": "started again", "end": event})
    return faults


def _figure(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _when(unix_s: float) -> str:
    if _DATED_FROM_S < unix_s < 100 * _DATED_FROM_S:
        return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M:%S}"
    return f"{unix_s:,.0f} s"
