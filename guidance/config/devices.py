"""The sections for what the daemon is connected to: sensors, autopilots and the bus."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from drivers.autopilot import SENTENCES, Sentence
from drivers.formats import FORMATS
from drivers.links import check_link
from drivers.magnetometer import LineFormat
from drivers.ports import check_url
from guidance.config.values import (
    Counting,
    Endpoint,
    Length,
    OneOrMore,
    RelativePath,
    Section,
    beside_survey,
)


def _port(value: str, info: ValidationInfo) -> str:
    if "://" in value:
        check_url(value)
        return value
    return str(beside_survey(value, info))


def _link(value: str, info: ValidationInfo) -> str:
    if "://" in value:
        check_link(value)
        return value
    if re.fullmatch(r"[\w.-]+:\d+", value):
        raise ValueError(f'is an address without its kind; write "tcp://{value}" or "udp://{value}"')
    return str(beside_survey(value, info))


def _pattern(value: str) -> str:
    try:
        groups = re.compile(value).groupindex
    except re.error as error:
        raise ValueError(f"is not a regular expression: {error}") from error
    if "value" not in groups:
        raise ValueError("needs a group named value, such as (?P<value>[0-9.]+)")
    return value


Port = Annotated[str, AfterValidator(_port)]


class GpsSection(Section):
    port: Port
    baud: Counting = 115200
    require_checksum: bool = True


class MagnetometerSection(Section):
    port: Port
    baud: Counting = 9600
    format: Literal["g882", "explorer", "gsm-19", "gsm-90", "qtfm-1", "qtfm-2", "magelement", "line"] = "g882"
    column: Counting | None = None
    second_column: Counting | None = None
    separation_m: Length | None = None
    quality_column: Counting | None = None
    separator: Annotated[str, Field(min_length=1)] | None = None
    pattern: Annotated[str, AfterValidator(_pattern)] | None = None
    scale: float | None = None
    min_quality: float | None = None
    min_nt: float | None = None
    max_nt: float | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.format != "line" and (self.pattern or self.separator):
            raise ValueError('pattern and separator need format = "line"')
        if self.format == "magelement":
            if max(self.column or 1, self.second_column or 1) > 2 or self.quality_column or self.min_quality:
                raise ValueError("a MagElement's columns are its sensors, 1 and 2, and it sends no quality figure")
        elif self.format not in ("g882", "line") and (self.column or self.second_column or self.quality_column):
            raise ValueError(f'format = "{self.format}" has a fixed layout, and takes no columns')
        if self.pattern and (self.column or self.second_column or self.quality_column or self.separator):
            raise ValueError("give a pattern or columns, not both")
        if self.second_column == (self.column or 1):
            raise ValueError("second_column should differ from column")
        if self.separation_m and not self.is_gradiometer:
            raise ValueError("separation_m needs second_column, or a group named second")
        if self.scale == 0:
            raise ValueError("scale should not be zero")
        has_quality = self.quality_column is not None or "(?P<quality>" in (self.pattern or "")
        if self.format == "line" and has_quality != (self.min_quality is not None):
            raise ValueError("min_quality goes with quality_column or a group named quality; give both or neither")
        return self

    @property
    def is_gradiometer(self) -> bool:
        return self.second_column is not None or "(?P<second>" in (self.pattern or "")

    def line_format(self) -> LineFormat:
        given = self.model_dump(exclude={"port", "baud", "format"}, exclude_none=True)
        return FORMATS[self.format](**given)


class OutputSection(Section):
    port: Annotated[str, AfterValidator(_link)]
    listen: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.listen and "://" not in self.port:
            raise ValueError("listen goes with a port that begins tcp:// or udp://")
        return self


class NmeaOutSection(OutputSection):
    baud: Counting = 4800
    hz: Annotated[float, Field(ge=0.1, le=50)] = 2.0
    sentences: Annotated[list[Sentence], OneOrMore, Field(min_length=1)] = list(SENTENCES)
    apb_gain_deg_per_nmi: Annotated[float, Field(ge=0, le=10_000)] = 300.0

    @model_validator(mode="after")
    def _fits_the_wire(self) -> Self:
        needed = 10 * self.hz * sum(SENTENCES[name] for name in self.sentences)
        if "://" not in self.port and needed > self.baud:
            raise ValueError(f"these sentences at this hz need {needed:,.0f} baud; send fewer, or less often")
        return self


class MavlinkSection(OutputSection):
    baud: Counting = 57600
    hz: Annotated[float, Field(ge=1, le=50)] = 10.0
    system: Annotated[int, Field(ge=1, le=255)] | None = None


class BusSection(Section):
    publish: Endpoint = "tcp://127.0.0.1:5555"
    control: Endpoint | None = None
    keys: RelativePath | None = None
    encrypt_publish: bool = False

    @property
    def control_address(self) -> str | None:
        """A daemon that has been moved off the usual address may not be the only one, so it gets no default."""
        return self.control or ("tcp://127.0.0.1:5556" if self.publish == BusSection().publish else None)

    @property
    def publish_keys(self) -> Path | None:
        return self.keys if self.encrypt_publish else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.encrypt_publish and not self.keys:
            raise ValueError("encrypt_publish needs keys; make them with `guidance keys`")
        if self.control == self.publish:
            raise ValueError("control and publish need addresses of their own")
        return self
