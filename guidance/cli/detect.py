"""`guidance detect`."""

import logging
import select
import time
from argparse import Namespace

from drivers.formats import FORMATS
from drivers.nmea import NmeaDecoder
from drivers.ports import PORT_ERRORS, READ_BYTES, cause_of, open_port
from guidance.util.errors import InputError

BAUDS = (9600, 115200, 38400, 4800, 19200, 57600, 230400, 460800, 921600, 2400, 1200, 300)
_LEAST_RECORDS, _MOST_BYTES = 2, 65_536

log = logging.getLogger(__name__)


def detect(options: Namespace) -> None:
    """Listen at one baud rate after another, and print the section that fits. Nothing is written to the port."""
    has_baud, samples = "://" not in options.port, []
    for baud in BAUDS if has_baud else BAUDS[:1]:
        log.info("listening%s", f" at {baud} baud" if has_baud else "")
        samples.append(data := _listen(options.port, baud, options.seconds))
        if found := _recognised(data):
            print(found[0], f'port = "{options.port}"', *([f"baud = {baud}"] if has_baud else []), *found[1:], sep="\n")
            return
        if data.count(b"\n") > _LEAST_RECORDS and data.isascii() and b"".join(data.split()).decode().isprintable():
            line = data.split(b"\n")[1].decode().strip()[:80]
            raise InputError(f'{options.port}: sends lines such as {line!r} at {baud} baud; try format = "line"')
    if not any(samples):
        raise InputError(f"{options.port}: is silent; check the cable and the power, or listen for more --seconds")
    raise InputError(f"{options.port}: sends nothing known at any usual baud rate; set the instrument to send text")


def _listen(url: str, baud: int, seconds: float) -> bytes:
    data, until_s = b"", time.monotonic() + seconds
    try:
        with open_port(url, baud) as port:
            while (left_s := until_s - time.monotonic()) > 0 and len(data) < _MOST_BYTES:
                if select.select([port], [], [], left_s)[0]:
                    data += port.read(READ_BYTES)
    except PORT_ERRORS as error:
        raise InputError(f"{url}: cannot be read ({cause_of(error)})") from error
    return data


def _recognised(data: bytes) -> list[str]:
    """A receiver with no fix, or a sensor that is still cold, is known by its sentences all the same."""
    nmea = NmeaDecoder()
    nmea.feed(data)
    if max(nmea.sentences, nmea.unchecked) >= _LEAST_RECORDS:
        return ["[gps]"] if nmea.sentences else ["[gps]", "require_checksum = false"]
    for name, kind in FORMATS.items():
        if name != "line" and len(kind(min_quality=None, min_nt=0, max_nt=1e6).decoder().feed(data)) >= _LEAST_RECORDS:
            return ["[magnetometer]", f'format = "{name}"']
    return []
