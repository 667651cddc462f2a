"""Compile the loop's kernels, or load them from the cache, so that no fix waits for that."""

import numpy as np

from drivers.nmea_sentences import midnight_unix_s
from guidance.kriging.covariance import Covariance
from guidance.kriging.kernels import CELL_ROWS
from guidance.kriging.model import Model, Parts
from guidance.kriging.roughness import RoughnessMap
from guidance.kriging.tile import Solution, Tile
from guidance.kriging.varying import VaryingField
from guidance.planning.route import Route
from guidance.sensing.acquisition import AcquisitionMeter
from guidance.sensing.conditioning.spikes import Despiker
from guidance.sensing.georeferencing import Georeferencer
from guidance.sensing.profile.residuals import ResidualFilter
from guidance.sensing.supports import SupportReducer
from guidance.sensing.swath import Coverage
from guidance.steering.follower import Follower


def warm_up_loop() -> None:
    """One compilation serves every covariance."""
    model = Model(Covariance("spherical", 1.0), 1.0, 0.1, 0.1, 1.0)
    Tile(model, np.zeros((1, 3)), np.zeros((CELL_ROWS, 2)), slice(0, 2)).append(0.5, 0.0, 1.0, 0.0, 0.1)
    roughness = RoughnessMap(np.zeros(2), 1.0, np.ones((2, 2)), np.ones(1))
    varying = VaryingField(Parts(1.0, 1.0, 1.0, 1.0, 1.0, 0.1, 1.0, 1.0), roughness)
    Solution(model, np.zeros((1, 3)), varying=varying)
    despiker, georeferencer = Despiker(1.0), Georeferencer()
    georeferencer.add_fix(0.0, 0.0, 0.0, True)
    georeferencer.add_readings(np.vstack([despiker.feed(np.zeros((2, 3))), despiker.flush()]))
    placed = georeferencer.take()
    SupportReducer(1.0).add(placed)
    AcquisitionMeter(1.0, 0.0).add(placed)
    ResidualFilter(1.0).add(placed, is_last=True)
    Coverage(1.0).paint(0j, 1j)
    midnight_unix_s("010100")  # Python imports its reader of dates on first use
    Follower(Route.through(np.eye(2)), 1.0).steer(0.0, 0.0, 0.0, 1.0, 1.0, 1.0)
