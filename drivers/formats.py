"""Every magnetometer format, by its name in the survey file.

The survey file's schema, the command line, `detect`, `init`, the simulator and the tests all read this table. Journals
store the names, so a name never changes. `detect` tries the rows in order.
"""

from drivers.instruments import ExplorerFormat, G882Format, GsmFormat, Qtfm1Format, Qtfm2Format
from drivers.magelement import MagElementFormat
from drivers.magnetometer import LineFormat
from drivers.magnetometer_format import MagnetometerFormat

FORMATS: dict[str, type[MagnetometerFormat]] = {
    "g882": G882Format,
    "explorer": ExplorerFormat,
    "gsm-19": GsmFormat,
    "gsm-90": GsmFormat,
    "qtfm-1": Qtfm1Format,
    "qtfm-2": Qtfm2Format,
    "magelement": MagElementFormat,
    "line": LineFormat,
}
DEFAULT_FORMAT = "g882"
