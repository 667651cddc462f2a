"""The sections for what the daemon is connected to: sensors, autopilots and the bus."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from drivers.autopilot import ALL_SENTENCES, SENTENCES, Sentence
from drivers.formats import DEFAULT_FORMAT, FORMATS
from drivers.links import check_link
from drivers.magnetometer_format import MagnetometerFormat
from drivers.ports import check_url
from guidance.config.values import Endpoint, Length, OneOrMore, PositiveInt, RelativePath, Section, beside_survey

if TYPE_CHECKING:  # a type checker cannot read a Literal from a table
    FormatName = str
else:
    FormatName = Literal[tuple(FORMATS)]

_FROM_AUTOPILOT = "mavlink"  # as the port of [gps]
_BITS_PER_BYTE = 10  # on a serial line, with the start and stop bits
_USUAL_PUBLISH = "tcp://127.0.0.1:5555"
_USUAL_CONTROL = "tcp://127.0.0.1:5556"


def _device(value: str, info: ValidationInfo) -> str:
    """Resolve a device's path, in a form that cannot be taken for the autopilot."""
    path = str(beside_survey(value, info))
    return f"./{path}" if path == _FROM_AUTOPILOT else path


def _port(value: str, info: ValidationInfo) -> str:
    """Check a sensor's URL, or resolve its device's path."""
    if "://" in value:
        check_url(value)
        return value
    return _device(value, info)


def _gps_port(value: str, info: ValidationInfo) -> str:
    return value if value == _FROM_AUTOPILOT else _port(value, info)


def _link(value: str, info: ValidationInfo) -> str:
    """Check an autopilot's network address, or resolve its device's path."""
    if "://" in value:
        check_link(value)
        return value
    if re.fullmatch(r"[\w.-]+:\d+", value):
        raise ValueError(f'is an address without its kind; write "tcp://{value}" or "udp://{value}"')
    return _device(value, info)


def _pattern(value: str) -> str:
    try:
        groups = re.compile(value).groupindex
    except re.error as error:
        raise ValueError(f"is not a regular expression: {error}") from error
    except (OverflowError, RecursionError) as error:
        raise ValueError("has too large a count of repeats, or groups nested too deeply") from error
    if "value" not in groups:
        raise ValueError("needs a group named value, such as (?P<value>[0-9.]+)")
    return value


Port = Annotated[str, AfterValidator(_port)]


class GpsSection(Section):
    """[gps]: the receiver, which sends NMEA 0183; or the autopilot of [mavlink]."""

    port: Annotated[str, AfterValidator(_gps_port)]
    baud: PositiveInt = 115200
    require_checksum: bool = True
    declination_deg: Annotated[float, Field(ge=-180, le=180)] | None = None  # east is positive

    @property
    def is_from_autopilot(self) -> bool:
        """Whether the position comes over the link of [mavlink], and there is no port to open."""
        return self.port == _FROM_AUTOPILOT


class MagnetometerSection(Section):
    """[magnetometer]: the instrument. The keys after `format` are the format's fields; None leaves its default."""

    port: Port
    baud: PositiveInt = 9600
    format: FormatName = DEFAULT_FORMAT
    column: PositiveInt | None = None
    second_column: PositiveInt | None = None
    separation_m: Length | None = None
    quality_column: PositiveInt | None = None
    separator: Annotated[str, Field(min_length=1)] | None = None
    pattern: Annotated[str, AfterValidator(_pattern)] | None = None
    scale: float | None = None
    min_quality: float | None = None
    min_nt: float | None = None
    max_nt: float | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.magnetometer_format()  # the format knows which keys it takes
        return self

    @property
    def is_gradiometer(self) -> bool:
        """Whether readings are gradients, in nT/m, rather than fields."""
        return self.magnetometer_format().is_gradiometer

    def magnetometer_format(self) -> MagnetometerFormat:
        """Build the format that these keys describe."""
        keys = self.model_dump(exclude={"port", "baud", "format"}, exclude_none=True)
        return FORMATS[self.format].from_keys(self.format, keys)


class OutputSection(Section):
    """The keys that both outputs to an autopilot have."""

    port: Annotated[str, AfterValidator(_link)]
    listen: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.listen and "://" not in self.port:
            raise ValueError("listen goes with a port that begins tcp:// or udp://")
        return self


class NmeaOutSection(OutputSection):
    """[nmea_out]: steering as NMEA 0183 sentences."""

    baud: PositiveInt = 4800
    hz: Annotated[float, Field(ge=0.1, le=50)] = 1.8  # pypilot drops an APB that follows another within 0.5 s
    sentences: Annotated[list[Sentence], OneOrMore, Field(min_length=1)] = list(SENTENCES)
    apb_gain_deg_per_nmi: Annotated[float, Field(ge=0, le=10_000)] = 300.0

    @model_validator(mode="after")
    def _fits_the_baud_rate(self) -> Self:
        needed_baud = _BITS_PER_BYTE * self.hz * sum(ALL_SENTENCES[name] for name in self.sentences)
        if "://" not in self.port and needed_baud > self.baud:
            raise ValueError(f"these sentences at this hz need {needed_baud:,.0f} baud; send fewer, or less often")
        return self


class MavlinkSection(OutputSection):
    """[mavlink]: steering as MAVLink velocity targets."""

    baud: PositiveInt = 57600
    hz: Annotated[float, Field(ge=1, le=50)] = 10.0
    system: Annotated[int, Field(ge=1, le=255)] | None = None


class BusSection(Section):
    """[bus]: where the daemon publishes messages and listens for commands, and the keys that encrypt them."""

    publish: Endpoint = _USUAL_PUBLISH
    control: Endpoint | None = None
    keys: RelativePath | None = None
    encrypt_publish: bool = False

    @property
    def control_address(self) -> str | None:
        """Where the daemon listens for commands, if anywhere.

        A daemon that publishes off the usual address may not be the only one, so it gets no default.
        """
        if self.control:
            return self.control
        return _USUAL_CONTROL if self.publish == _USUAL_PUBLISH else None

    @property
    def publish_keys(self) -> Path | None:
        """The keys that encrypt what is published; None if it is published in the clear."""
        return self.keys if self.encrypt_publish else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.encrypt_publish and not self.keys:
            raise ValueError("encrypt_publish needs keys; make them with `guidance keys`")
        if self.control == self.publish:
            raise ValueError("control and publish need addresses of their own")
        return self
