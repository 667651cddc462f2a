"""`guidance decode`: print a sensor's raw capture as CSV."""

import contextlib
import csv
import itertools
import sys
from argparse import Namespace
from collections.abc import Iterator

from drivers.formats import DEFAULT_FORMAT, FORMATS
from drivers.magnetometer_format import MagnetometerFormat
from drivers.nmea import Fix, NmeaDecoder
from guidance.config.survey_config import SurveyConfig
from guidance.sensing.sensor_input import describe_receivers
from guidance.util.errors import InputError

_CHUNK_BYTES = 65_536
_FIX_COLUMNS = {  # and how each is printed
    "utc_time_of_day_s": ".3f",
    "lat": ".9f",
    "lon": ".9f",
    "quality": "s",
    "course_deg": ".2f",
    "speed_mps": ".3f",
    "heading_deg": ".2f",
    "sigma_m": ".3f",
}


def decode(options: Namespace) -> None:
    """Print the capture's fixes or readings on standard output, and their count on standard error."""
    try:
        source = contextlib.nullcontext(sys.stdin.buffer) if str(options.file) == "-" else options.file.open("rb")
    except OSError as error:
        raise InputError(f"{options.file}: cannot be read ({error.strerror})") from error
    with source as file:
        chunks = iter(lambda: file.read(_CHUNK_BYTES), b"")
        if options.sensor == "gps":
            _print_fixes(options, chunks)
        else:
            _print_readings(options, chunks)


def _magnetometer_format(options: Namespace) -> MagnetometerFormat:
    if options.survey:
        config = SurveyConfig.read(options.survey)
        return config.need(config.sections.magnetometer, "[magnetometer]").magnetometer_format()
    return FORMATS[options.format or DEFAULT_FORMAT]()


def _print_readings(options: Namespace, chunks: Iterator[bytes]) -> None:
    """Print a magnetometer's readings. As in the daemon, a line counts only once its end has come."""
    decoder = _magnetometer_format(options).decoder()
    count = 0
    last_complaint = None
    print("value")
    for chunk in chunks:
        readings = decoder.feed(chunk)
        sys.stdout.writelines(f"{reading:.10g}\n" for reading in readings)
        count += len(readings)
        if decoder.complaint is not None:
            last_complaint = decoder.complaint
    cause = "" if last_complaint is None else f"; the last because {last_complaint}"
    print(f"{options.file}: {count} readings; {decoder.rejected} rejected{cause}", file=sys.stderr)


def _print_fixes(options: Namespace, chunks: Iterator[bytes]) -> None:
    gps = SurveyConfig.read(options.survey).sections.gps if options.survey else None
    decoder = NmeaDecoder(not options.allow_no_checksum, gps.declination_deg if gps else None)
    count = 0
    receivers = None
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(Fix._fields)
    for fix in decoder.whole_epochs(itertools.chain(chunks, [b"\n"])):
        cells = zip(Fix._fields, fix, strict=True)
        table.writerow("" if value is None else format(value, _FIX_COLUMNS[name]) for name, value in cells)
        count += 1
        if decoder.other_receivers:
            receivers = describe_receivers(decoder)
    print(f"{options.file}: {count} fixes; {decoder.rejected} damaged sentences", file=sys.stderr)
    if receivers:
        print(receivers, file=sys.stderr)
    if decoder.lacks_declination:
        print("magnetic headings are left out; name a --survey that has declination_deg in [gps]", file=sys.stderr)
    if decoder.unchecked:
        print(f"{decoder.unchecked} sentences have no checksum; --allow-no-checksum accepts them", file=sys.stderr)
    elif not count:
        print("no valid fix found; the file should hold the receiver's bytes as sent, not UTF-16", file=sys.stderr)
