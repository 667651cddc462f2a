"""`gpsd://HOST:PORT/DEVICE`: one receiver of a gpsd, read as a stream of NMEA 0183.

A receiver's own sentences are passed on as they are. For a binary receiver, sentences are made here from gpsd's
reports, because those that gpsd would make round a position to 0.2 m.
"""

import contextlib
import json
import logging
import math
import re
import socket
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from drivers.gpsd_reports import has_fix, sentences_of

SCHEME = "gpsd://"
USUAL_PORT = 2947
_ANSWER_S = 5.0  # for the connection, and then for gpsd to open its devices
_LIST_EVERY_S = 2.0  # gpsd tells a client that watches one device nothing of the others
_MOST_LINE_BYTES = 65_536
_NMEA_LAPSE_S = 2.5  # after a receiver's last position sentence, its binary reports are used
_UBLOX_HEX = b"b562"  # how each of its binary packets begins
_URL = re.compile(
    r"gpsd://(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?"
    r"(?:/|:?(?P<path>/\S+)|:(?P<source>\w+://\S+))?"
)
_POSITION_SENTENCE = re.compile(rb"\$[A-OQ-Z][A-Z0-9](GGA|RMC|GNS|GLL),")

log = logging.getLogger(__name__)


class GpsdAddress(NamedTuple):
    """Where a gpsd is, and its own name for the receiver that is wanted, if one is named."""

    host: str
    port: int
    device: str | None


def address_of(url: str) -> GpsdAddress:
    """Split the URL, which may also have gpsd's own colon before the device. Raises ValueError if it is malformed."""
    match = _URL.fullmatch(url)
    port = int(match["port"] or USUAL_PORT) if match else 0
    if not match or not 0 < port < 2**16:
        raise ValueError('should be like "gpsd://127.0.0.1:2947", or "gpsd://127.0.0.1:2947/dev/ttyACM0"')
    return GpsdAddress(match["ipv6"] or match["host"], port, match["path"] or match["source"])


@dataclass
class ReceiverChoice:
    """Which device is followed where the URL names none: the first with a fix. It outlasts a connection.

    A device that was beside it is never followed later, since that one's antenna is somewhere else.
    """

    followed: str | None = None
    passed_over: set[str] = field(default_factory=set)


class GpsdPort:
    """A connection to gpsd, with the part of a serial port's interface that `PortReader` uses."""

    def __init__(self, url: str, choice: ReceiverChoice) -> None:
        """Raises OSError unless gpsd answers, and has a device that may be followed."""
        address = address_of(url)
        self._choice = choice
        self._is_named = address.device is not None
        self._devices: set[str] = set()
        self._watched: str | None = None  # None: all, of which only reports are used, as packets do not say whose
        self._awaited: deque[str] = deque()  # the classes of the answers that gpsd owes
        self._list_at_s = time.monotonic() + _LIST_EVERY_S
        self._packet = b""  # the latest, from which the next report is made
        self._position_sentence_s = -math.inf
        self._pending = b""
        self._socket = socket.create_connection((address.host, address.port), _ANSWER_S)
        try:
            self._begin(address.device)
        except BaseException:
            self._socket.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def fileno(self) -> int:
        """Return the descriptor to wait on."""
        return self._socket.fileno()

    def read(self, size: int) -> bytes:
        """Return the sentences that up to `size` waiting bytes complete. Raises OSError if gpsd has gone."""
        try:
            lines = self._lines(size)
        except BlockingIOError:
            return b""
        sentences = b"".join(map(self._sentences_in, lines))
        if not self._is_named and not self._awaited:
            self._keep_up_with_devices()
        return sentences

    def write(self, data: bytes) -> None:
        """Discard `data`: the receiver is gpsd's to command."""

    def _begin(self, named: str | None) -> None:
        """Ask for the devices, and then for their data. Every refusal comes here, before the port counts as open."""
        until_s = time.monotonic() + _ANSWER_S
        self._ask("?DEVICES;", "DEVICES")
        self._await_answers(until_s)
        self._check_devices(named)
        self._watch(named or self._device_to_watch())
        self._await_answers(until_s)
        self._check_devices(named)  # gpsd forgets a device that it has failed to open
        self._socket.setblocking(False)

    def _ask(self, request: str, *answers: str) -> None:
        self._socket.sendall(request.encode() + b"\n")
        self._awaited.extend(answers)

    def _watch(self, device: str | None) -> None:
        """Ask for reports, and for each packet: one of text as it came, and a binary one as a line of hexadecimal."""
        self._watched = device
        policy = {"enable": True, "json": True, "raw": 1, "device": device or ""}
        self._ask(f"?WATCH={json.dumps(policy, separators=(',', ':'))};", "DEVICES", "WATCH")

    def _await_answers(self, until_s: float) -> None:
        """They are read byte by byte, so as to leave what follows them for `read`."""
        with contextlib.suppress(TimeoutError):
            while self._awaited and (left_s := until_s - time.monotonic()) > 0:
                self._socket.settimeout(left_s)
                for line in self._lines(1):
                    self._take_answer(_message_in(line))
        if self._awaited:
            raise OSError("it does not answer as gpsd does")

    def _take_answer(self, message: dict[str, Any]) -> None:
        """Only what was asked for counts, since gpsd also passes on any JSON that a device sends."""
        if not self._awaited:
            return
        if message.get("class") == "ERROR":
            raise OSError(f"gpsd says: {_shown([str(message.get('message'))])}")
        if message.get("class") == self._awaited[0]:
            self._awaited.popleft()
            if isinstance(devices := message.get("devices"), list):
                paths = [device.get("path") for device in devices if isinstance(device, dict)]
                self._devices = {path for path in paths if isinstance(path, str)}
                self._pass_over_others()

    def _check_devices(self, named: str | None) -> None:
        others = _shown(self._devices)
        if not self._devices:
            raise OSError("gpsd has no receiver")
        if named and named not in self._devices:
            raise OSError(f"gpsd has no device {named}, only {others}")
        if not named and self._devices <= self._choice.passed_over:
            raise OSError(f"gpsd has lost the receiver that was followed, and {others} is not used in its place")

    def _device_to_watch(self) -> str | None:
        """The one that is followed, or else the only one that could be. None while there is a choice to make."""
        if self._choice.followed in self._devices:
            return self._choice.followed
        candidates = self._devices - self._choice.passed_over
        return candidates.pop() if len(candidates) == 1 else None

    def _keep_up_with_devices(self) -> None:
        device = self._device_to_watch()
        if device != self._watched:
            self._check_devices(None)
            self._watch(device)
        elif time.monotonic() >= self._list_at_s:
            self._list_at_s = time.monotonic() + _LIST_EVERY_S
            self._ask("?DEVICES;", "DEVICES")

    def _pass_over_others(self) -> None:
        followed = self._choice.followed
        others = self._devices - self._choice.passed_over - {followed}
        if followed in self._devices and others:
            self._choice.passed_over |= others
            log.warning("gpsd: following %s and not %s; name the device in port", _shown([followed]), _shown(others))

    def _lines(self, size: int) -> list[bytes]:
        data = self._socket.recv(size)
        if not data:
            raise ConnectionError("disconnected")
        *lines, rest = (self._pending + data).split(b"\n")
        self._pending = rest[-_MOST_LINE_BYTES:]
        return lines

    def _sentences_in(self, line: bytes) -> bytes:
        is_one_device = self._watched is not None and "WATCH" not in self._awaited
        if not line.startswith(b"{"):
            return self._sentences_in_packet(line) if is_one_device else b""
        message = _message_in(line)
        self._take_answer(message)
        if message.get("class") != "TPV":
            return b""
        if has_fix(message):
            self._choose(self._watched if is_one_device else str(message.get("device")))
            if not is_one_device:
                return b""
        if _is_nmea(self._packet) or time.monotonic() - self._position_sentence_s < _NMEA_LAPSE_S:
            return b""
        return sentences_of(message, is_ublox=self._packet.startswith(_UBLOX_HEX))

    def _sentences_in_packet(self, line: bytes) -> bytes:
        self._packet = line
        if _POSITION_SENTENCE.search(line):
            self._position_sentence_s = time.monotonic()
        return line + b"\n" if _is_nmea(line) else b""

    def _choose(self, device: str | None) -> None:
        """Follow a device that has reported a fix, unless gpsd still has the one that was chosen before."""
        choice = self._choice
        if not self._is_named and choice.followed not in self._devices and device in self._devices - choice.passed_over:
            choice.followed = device
            self._pass_over_others()


def _is_nmea(packet: bytes) -> bool:
    return b"$" in packet


def _shown(names: Iterable[str | None]) -> str:
    """List devices for an operator. The name of a source of corrections may hold its password, which is left out."""
    return ", ".join(sorted(re.sub(r"//\S*@", "//", str(name)) for name in names))


def _message_in(line: bytes) -> dict[str, Any]:
    """Return a line's JSON object; an empty one if it is anything else."""
    try:
        message = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return message if isinstance(message, dict) else {}
