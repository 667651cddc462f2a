"""`guidance detect`: find which sensor is on a port, and its baud rate."""

import logging
import re
import select
import time
from argparse import Namespace
from typing import NamedTuple

from drivers.formats import FORMATS
from drivers.nmea import NmeaDecoder
from drivers.ports import PORT_ERRORS, READ_BYTES, cause_of, open_port
from guidance.util.errors import InputError

BAUDS = (9600, 115200, 38400, 4800, 19200, 57600, 230400, 460800, 921600, 2400, 1200, 300)  # in the order tried
_LEAST_RECORDS = 2  # sentences or readings that it takes to recognise a sensor
_MOST_BYTES = 65_536  # read at one baud rate
_MOST_NT = 1e6  # far above any format's own limit
_MOST_QUOTED_CHARACTERS = 80
_BARE_VALUE = re.compile(rb"(?m)^ *\d+\.\d+(?: +\d{1,3})? *\r?$")  # a GSM may send that, but so may anything

log = logging.getLogger(__name__)


class _Sensor(NamedTuple):
    """A recognised sensor, as lines of a survey file."""

    section: str
    keys: list[str]  # besides the port and the baud rate


def detect(options: Namespace) -> None:
    """Listen at one baud rate after another, and print the section that fits. Nothing is written to the port."""
    has_baud = "://" not in options.port
    is_silent = True
    bauds = BAUDS if has_baud else BAUDS[:1]
    for baud in bauds:
        log.info("listening%s", f" at {baud} baud" if has_baud else "")
        data = _listen(options.port, baud, options.seconds)
        sensor = _recognise(data)
        if sensor:
            baud_keys = [f"baud = {baud}"] if has_baud else []
            print(sensor.section, f'port = "{options.port}"', *baud_keys, *sensor.keys, sep="\n")
            return
        if _is_text(data):
            first_whole_line = data.split(b"\n")[1]
            line = first_whole_line.decode().strip()[:_MOST_QUOTED_CHARACTERS]
            raise InputError(f'{options.port}: sends lines such as {line!r} at {baud} baud; try format = "line"')
        if data:
            is_silent = False
    if is_silent:
        raise InputError(
            f"{options.port}: is silent; check the cable and the power, or listen for more --seconds. "
            "An Explorer or a GSM-90 sends nothing until it is started"
        )
    raise InputError(f"{options.port}: sends nothing known at any usual baud rate; set the instrument to send text")


def _listen(url: str, baud: int, seconds: float) -> bytes:
    """Return what the port sends in `seconds`, or stop sooner at `_MOST_BYTES`."""
    data = b""
    until_s = time.monotonic() + seconds
    try:
        with open_port(url, baud) as port:
            while len(data) < _MOST_BYTES:
                left_s = until_s - time.monotonic()
                if left_s <= 0:
                    break
                readable, _, _ = select.select([port], [], [], left_s)
                if readable:
                    data += port.read(READ_BYTES)
    except PORT_ERRORS as error:
        raise InputError(f"{url}: cannot be read ({cause_of(error)})") from error
    return data


def _recognise(data: bytes) -> _Sensor | None:
    """Tell which sensor sent `data`. A receiver with no fix, or a magnetometer that is still cold, counts too."""
    nmea = NmeaDecoder()
    nmea.feed(data)
    if max(nmea.sentences, nmea.unchecked) >= _LEAST_RECORDS:
        return _Sensor("[gps]", [] if nmea.sentences else ["require_checksum = false"])
    data = _BARE_VALUE.sub(b"", data)
    for name, format_class in FORMATS.items():
        if format_class.is_detectable:
            decoder = format_class(min_quality=None, min_nt=0, max_nt=_MOST_NT).decoder()
            if len(decoder.feed(data)) >= _LEAST_RECORDS:
                return _Sensor("[magnetometer]", [f'format = "{name}"'])
    return None


def _is_text(data: bytes) -> bool:
    """Whether `data` is several lines of printable ASCII, which shows that the baud rate is right."""
    return data.count(b"\n") > _LEAST_RECORDS and data.isascii() and b"".join(data.split()).decode().isprintable()
