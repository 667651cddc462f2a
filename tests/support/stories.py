"""What truly happened in a simulated survey, beside what the daemon said of it. `invariants.py` judges that."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from tests.support.scenarios import Scenario

RESTARTED = "restarted"  # stands among a moment's commands


class Added(NamedTuple):
    """A keep-out, a priority area or a mark."""

    body: dict  # the command
    keep_out: shapely.Polygon | None


class Orders(NamedTuple):
    """What the operator's commands have left standing, by the manual's account of them."""

    budget_m: float
    is_paused: bool = False
    is_finished: bool = False
    home: tuple | None = None
    added: tuple[Added, ...] = ()

    @property
    def keep_outs(self):
        return [added.keep_out for added in self.added if added.keep_out]


class Moment(NamedTuple):
    """The end of a step of the simulation, or the moment after a command or a restart."""

    time_s: float
    point: tuple
    angle_rad: float
    driven_m: float  # truly, since the simulation began
    has_obeyed: bool  # it came here from the moment before by the daemon's heading
    is_magnetometer_frozen: bool
    is_running: bool  # the daemon
    orders: Orders
    steers: list  # the bodies of the messages published since the moment before
    told_point: tuple | None  # the position in the last of those
    counted_m: float  # the daemon's distance
    fix_s: float  # when the latest true fix that this run has been given was taken; -inf before the first
    first_fix_s: float  # the same for its first fix; inf before that
    fix_delay_s: float  # the most by which a fault delays fixes
    second_receiver_m: float  # how far off a second receiver on the line is; 0 with none
    command: str | None = None  # that has just been obeyed


class Restart(NamedTuple):
    moment: int  # the first of the new run
    synced_m: float  # the daemon's distance when the journal was last written
    stopped_m: float
    has_lost_synced_commands: bool
    synced_s: float


class Support(NamedTuple):
    time_s: float  # by which it was in the journal
    point: tuple
    value: float
    readings: int


class Resume(NamedTuple):
    """A `resume` that was sent to a survey that was done, and not paused."""

    moment: int  # the last before it
    reason: str  # why it was done
    refusal: str | None  # the reply's error, or what a note says would reopen the survey


@dataclass
class Story:
    """Geometry is in the scenario's metres."""

    seed: int
    scenario: Scenario
    field_nt: Callable  # the true field at points
    model: object  # the survey file's
    moments: list[Moment] = field(default_factory=list)
    restarts: list[Restart] = field(default_factory=list)
    resumes: list[Resume] = field(default_factory=list)
    supports: list[Support] = field(default_factory=list)
    readings: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))  # x, y, nT, time of those that arrived
    flagged: list = field(default_factory=list)  # each `areas` message's time and GeoJSON
    replay_differences: list[str] = field(default_factory=list)
    rescues: list[int] = field(default_factory=list)  # the moments at which a person took over a waiting vehicle
    stuck: str | None = None  # why the simulation gave up waiting for the survey to end
    crash: str | None = None
    drawn: Counter = field(default_factory=Counter)
    lines: list[str] = field(default_factory=list)

    def __str__(self):
        return "\n".join([f"seed {self.seed}, {self.scenario}", *self.lines])
