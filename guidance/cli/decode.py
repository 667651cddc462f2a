"""`guidance decode`."""

import contextlib
import csv
import itertools
import sys
from argparse import Namespace

from drivers.nmea import Fix, NmeaDecoder
from guidance.errors import InputError

_FORMATS = (".3f", ".9f", ".9f", "s", ".2f", ".3f", ".2f", ".3f")


def decode(options: Namespace) -> None:
    decoder, rows = NmeaDecoder(require_checksum=not options.allow_no_checksum), 0
    try:
        source = contextlib.nullcontext(sys.stdin.buffer) if str(options.file) == "-" else options.file.open("rb")
    except OSError as error:
        raise InputError(f"{options.file}: cannot be read ({error.strerror})") from error
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(Fix._fields)
    with source as file:
        chunks = itertools.chain(iter(lambda: file.read(65_536), b""), [b"\n"])
        for fix in decoder.whole_epochs(chunks):
            table.writerow(
                "" if value is None else format(value, form) for value, form in zip(fix, _FORMATS, strict=True)
            )
            rows += 1
    print(f"{options.file}: {rows} fixes; {decoder.rejected} damaged sentences", file=sys.stderr)
    if not (rows or decoder.unchecked):
        print("no valid fix found; the file should hold the receiver's bytes as sent, not UTF-16", file=sys.stderr)
    if decoder.unchecked:
        print(f"{decoder.unchecked} sentences have no checksum; --allow-no-checksum accepts them", file=sys.stderr)
