"""What one vehicle publishes for the others, on the topic `share`. It comes from another computer, so it is checked."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from guidance.config.values import MOST_VEHICLES, NAME

BATCH_ROWS, ROUTE_POINTS = 300, 1_000

Name = Annotated[str, Field(pattern=f"^{NAME}$")]
Lon = Annotated[float, Field(ge=-360, le=360)]
Lat = Annotated[float, Field(ge=-90, le=90)]
Count = Annotated[int, Field(ge=0, le=2**62)]
Row = tuple[Lon, Lat, Annotated[float, Field(ge=-1e12, le=1e12)], Annotated[float, Field(ge=0, le=1e12)], Name]


class ShareMessage(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    name: Name
    run: float  # changes when the vehicle restarts, and its ledger is numbered anew
    terms: Annotated[str, Field(max_length=200)]  # vehicles that differ in this cannot share a map
    state: Annotated[str, Field(max_length=20)]  # as in `steer`; or "standby", or "home"
    at: tuple[Lon, Lat] | None
    course_deg: float | None
    route_number: Count  # 0: it has none
    progress_m: float
    route: Annotated[list[tuple[Lon, Lat]], Field(max_length=ROUTE_POINTS)]  # empty once everyone has it
    batches: Annotated[
        list[tuple[Count, Annotated[list[Row], Field(max_length=BATCH_ROWS)]]], Field(max_length=MOST_VEHICLES)
    ]
    has: Annotated[dict[Name, tuple[float, Count, Count]], Field(max_length=MOST_VEHICLES)]  # run, rows, route number
