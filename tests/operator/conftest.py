import numpy as np
import pytest

from guidance.cli.stored import stored_fit
from guidance.loader.setup import SurveySetup
from guidance.mission.progress import Progress
from guidance.operator.report.contents import ReportContents
from tests.support.surveys import lon_lat, write_survey


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rows = np.column_stack([lon_lat([(50, 50), (100, 250), (300, 100)]), (0, 20, 5)])
    np.savetxt(folder / "prior.csv", rows, delimiter=",", header="lon,lat,value", comments="")
    setup = SurveySetup.load(write_survey(folder, site={"prior": ["prior.csv"]}, model={"threshold": 10}))
    fit, coverage = stored_fit(setup, False)
    return ReportContents(setup, Progress(), np.empty(0), [], fit, False, coverage, [])
