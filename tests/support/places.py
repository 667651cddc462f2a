"""A site in two parcels, and tables of places."""

import numpy as np
import shapely

from tests.support.surveys import FIELD, lon_lat, metres, read_csv

PARCELS = FIELD.difference(shapely.box(300, 200, 400, 300)).union(shapely.box(450, 0, 600, 150))


def places(path):
    """The points of a table's lon and lat columns, in the test site's metres."""
    table = read_csv(path)
    return metres(np.column_stack([table["lon"], table["lat"]]))


def write_places(path, points, **columns):
    """Write points in the test site's metres as a table of lon, lat and the given columns."""
    header = ",".join(["lon,lat", *columns])
    np.savetxt(path, np.column_stack([lon_lat(points), *columns.values()]), "%.9f", ",", header=header, comments="")
    return path
