import subprocess
import sys

import pytest

from tests.support.surveys import lon_lat, write_survey

COUNT_COMPILATIONS = """
import gc, sys
from pathlib import Path
from numba.core.dispatcher import Dispatcher
from guidance.daemon.warm_up import warm_up_loop
from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.planning.warm_up import warm_up_planner
from sim.closed_loop import ClosedLoop

def compiled():
    return {(it.__name__, len(it.signatures)) for it in gc.get_objects() if issubclass(type(it), Dispatcher)}

warm_up_loop()
warm_up_planner()
setup = SurveySetup.load(Path(sys.argv[1]))
setup.target_fitter.warm_up()
before = compiled()
ClosedLoop(setup, lambda seconds: Deadline.counted(100)).run()
sys.exit(", ".join(name for name, _ in compiled() - before) or 0)
"""


@pytest.mark.long
def test_nothing_is_compiled_after_the_warm_up(tmp_path):
    model = {"covariance": "matern", "smoothness": 1.0, "minor_range_m": 80, "azimuth_deg": 20, "mean": "unknown"}
    vehicle, conditioning = {"end": lon_lat((300, 40))[0].tolist()}, {"pick_nt": 5, "background_m": 20, "lag_s": 1}
    survey = write_survey(tmp_path, start=(-30, 40), model=model, vehicle=vehicle, conditioning=conditioning)
    done = subprocess.run([sys.executable, "-c", COUNT_COMPILATIONS, survey], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
