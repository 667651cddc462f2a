"""Read the track that the simulator wrote."""

import numpy as np
import shapely

from tests.support.surveys import metres, read_csv


def track_of(path):
    table = read_csv(path)
    return shapely.LineString(metres(np.column_stack([table["lon"], table["lat"]])))
