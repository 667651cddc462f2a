"""Give commands to a running daemon."""

import os
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from guidance.api.addresses import control_endpoint
from guidance.api.checks import as_value_error, finite_array, timeout
from guidance.protocol.commands import parse_command
from guidance.protocol.control import ControlClient, NoAnswer


class Controller:
    """The commands of `guidance ctl`. Each returns once the daemon has obeyed it.

    A place is a WGS 84 longitude and latitude, in that order. A polygon is three places or more. Each command has a
    connection of its own, so there is nothing to close, and threads can share a controller.

    Args:
        daemon: Its survey file, or the ZeroMQ address of its control socket, such as "tcp://127.0.0.1:5556".
        keys: The folder of keys, if the daemon needs them. By default it is the survey file's.
        timeout_s: How long each command waits for its answer.

    Raises:
        ValueError: The survey file, the address or the keys are wrong. From a command: it is malformed or was refused,
            and nothing has changed.
        TimeoutError: From a command: no answer came. It is not sent again, but a daemon that had it may yet obey it.
    """

    def __init__(
        self, daemon: str | os.PathLike[str], *, keys: str | os.PathLike[str] | None = None, timeout_s: float = 10.0
    ) -> None:
        self._timeout_s = timeout(timeout_s)
        with as_value_error():
            self._endpoint = control_endpoint(daemon, keys)
            with ControlClient(*self._endpoint):  # a bad address or key is refused now
                pass

    def pause(self) -> None:
        """Give no heading until `resume`."""
        self._ask("pause")

    def resume(self) -> None:
        """End a pause. If there is none, go on with a survey that has ended or was called home."""
        self._ask("resume")

    def finish(self) -> None:
        """End the survey where it is."""
        self._ask("finish")

    def go_home(self, *, lon_lat_deg: ArrayLike | None = None) -> None:
        """Lead the vehicle to a place by the shortest way. By default that is its end point, or else its start."""
        self._ask("home", at=_place(lon_lat_deg))

    def set_budget(self, budget_m: float) -> None:
        """Replace the length that the whole survey may drive."""
        self._ask("budget", budget_m=budget_m)

    def set_criterion(self, criterion: Literal["mean-variance", "d-optimal", "max-variance"]) -> None:
        """Change what routes are chosen for."""
        self._ask("criterion", criterion=criterion)

    def add_keep_out(self, lon_lat_deg: ArrayLike) -> None:
        """Add a polygon that no route may enter."""
        self._ask("keep-out", polygon=_polygon(lon_lat_deg))

    def add_priority(self, lon_lat_deg: ArrayLike, *, weight: float) -> None:
        """Weight a polygon in planning, against 1 for the rest of the site."""
        self._ask("priority", polygon=_polygon(lon_lat_deg), weight=weight)

    def mark(self, note: str = "", *, lon_lat_deg: ArrayLike | None = None) -> None:
        """Keep a note of a place. By default that is where the vehicle is."""
        self._ask("mark", note=note, at=_place(lon_lat_deg))

    def observe(self, positive: bool, *, lon_lat_deg: ArrayLike | None = None) -> None:
        """Add a yes or a no to a map of risk or exceedance. By default it is for where the vehicle is."""
        self._ask("observe", positive=positive, at=_place(lon_lat_deg))

    def undo(self) -> None:
        """Take back the latest keep-out, priority area or mark."""
        self._ask("undo")

    def remove(self, number: int) -> None:
        """Take back a keep-out, priority area or mark by its number, which is in `snapshot()["commands"]`."""
        self._ask("remove", number=number)

    def snapshot(self) -> dict[str, Any]:
        """Return the latest message of each main topic, the picks, the targets, and the added areas and points."""
        return self._ask("snapshot")

    def _ask(self, command: str, **arguments: object) -> dict[str, Any]:
        request: dict[str, Any] = {"command": command}
        for key, value in arguments.items():
            if value is not None:
                request[key] = value.item() if isinstance(value, np.generic) else value
        parse_command(request)  # so that a malformed one is refused whether or not a daemon is there
        with as_value_error(), ControlClient(*self._endpoint) as client:
            try:
                reply = client.ask(request, self._timeout_s)
            except NoAnswer as error:
                raise TimeoutError(str(error)) from None
        if not reply.pop("ok"):
            raise ValueError(f"{command} was refused: {reply['error']}")
        return reply


def _place(lon_lat_deg: ArrayLike | None) -> object:
    if lon_lat_deg is None:
        return None
    place = finite_array("lon_lat_deg", lon_lat_deg)
    if place.shape != (2,):
        raise ValueError(f"lon_lat_deg should be a longitude and a latitude, but has the shape {place.shape}")
    return place.tolist()


def _polygon(lon_lat_deg: ArrayLike) -> object:
    corners = finite_array("lon_lat_deg", lon_lat_deg)
    if corners.shape[1:] != (2,) or len(corners) < 3:
        expected = "three rows or more, each a longitude and a latitude"
        raise ValueError(f"lon_lat_deg should be {expected}, but has the shape {corners.shape}")
    return corners.tolist()
