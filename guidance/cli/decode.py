"""`guidance decode`."""

import contextlib
import csv
import itertools
import sys
from argparse import Namespace
from collections.abc import Iterator

from drivers.formats import FORMATS
from drivers.nmea import Fix, NmeaDecoder
from guidance.config.survey_config import SurveyConfig
from guidance.util.errors import InputError

_FORMATS = (".3f", ".9f", ".9f", "s", ".2f", ".3f", ".2f", ".3f")


def decode(options: Namespace) -> None:
    try:
        source = contextlib.nullcontext(sys.stdin.buffer) if str(options.file) == "-" else options.file.open("rb")
    except OSError as error:
        raise InputError(f"{options.file}: cannot be read ({error.strerror})") from error
    with source as file:
        (_gps if options.sensor == "gps" else _magnetometer)(options, iter(lambda: file.read(65_536), b""))


def _magnetometer(options: Namespace, chunks: Iterator[bytes]) -> None:
    """As in the daemon, a line counts only once its end has come."""
    line_format, rows = FORMATS[options.format or "g882"](), 0
    if options.survey:
        file = SurveyConfig.read(options.survey)
        line_format = file.need(file.sections.magnetometer, "[magnetometer]").line_format()
    decoder, complaint = line_format.decoder(), None
    print("value")
    for chunk in chunks:
        values = decoder.feed(chunk)
        sys.stdout.writelines(f"{value:.10g}\n" for value in values)
        rows, complaint = rows + len(values), decoder.complaint or complaint
    cause = f"; the last because {complaint}" if complaint else ""
    print(f"{options.file}: {rows} readings; {decoder.rejected} rejected{cause}", file=sys.stderr)


def _gps(options: Namespace, chunks: Iterator[bytes]) -> None:
    decoder, rows = NmeaDecoder(require_checksum=not options.allow_no_checksum), 0
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(Fix._fields)
    for fix in decoder.whole_epochs(itertools.chain(chunks, [b"\n"])):
        table.writerow("" if value is None else format(value, form) for value, form in zip(fix, _FORMATS, strict=True))
        rows += 1
    print(f"{options.file}: {rows} fixes; {decoder.rejected} damaged sentences", file=sys.stderr)
    if not (rows or decoder.unchecked):
        print("no valid fix found; the file should hold the receiver's bytes as sent, not UTF-16", file=sys.stderr)
    if decoder.unchecked:
        print(f"{decoder.unchecked} sentences have no checksum; --allow-no-checksum accepts them", file=sys.stderr)
