"""`guidance-sim demo`: the real daemon and a simulated vehicle on an example site, joined by ptys and ZeroMQ."""

import logging
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from guidance.cli.stored import stored_progress
from guidance.journal.writer import FILE_NAMES
from guidance.loader.setup import SurveySetup
from guidance.protocol.message import Body
from guidance.site.grid import Grid
from guidance.util.errors import InputError
from sim.bench import Bench
from sim.comparison import lawnmower_map, surveyed_map

_GIVE_UP_S = 600.0  # of standing still
_LOG_PERIOD_S = 2.0
_EXIT_TIMEOUT_S = 30.0
_PICTURE_CELL_M = 2.0  # the errors are measured on the same cells
_SPEED_LIMIT_MPS = 10.0  # in real time. It is generous, since a hurried simulation sends its fixes in bursts
_DEMO_HEADER = "# The survey that `guidance-sim demo` drives."  # by which a folder is known to hold an earlier demo

log = logging.getLogger(__name__)


def demo(folder: Path, speedup: float) -> dict[str, object]:
    """Run the example survey in `folder`, and return how its map compares with the truth and a lawnmower's."""
    setup = SurveySetup.load(_copy_example(folder, speedup))
    log.info("starting the daemon; the first run after an install compiles for about half a minute")
    bench = Bench(setup)
    with (
        running_daemon(setup.config.path, folder / "daemon.log") as daemon,
        _running_display(setup, folder / "display.log"),
    ):
        status = _drive_until_done(bench, daemon, speedup)
    bench.rig.write_track(folder / "track.csv")

    log.info("driving a lawnmower of the same length, to compare")
    grid = Grid.over(setup.site.area, _PICTURE_CELL_M, is_exact=True)
    guided = surveyed_map(setup, bench.rig, stored_progress(setup).measurements, grid)
    lawnmower = lawnmower_map(setup, guided.length_m, grid)
    true_nt = bench.rig.truth(grid.points)
    result = {
        "stopped": bench.steer.reason,
        "distance_m": status["distance_m"],
        "mean_variance": status["mean_variance"],
        "field_sd_nt": float(true_nt.std()),
        "map_rmse_nt": guided.rmse_nt,
        "map_expected_nt": guided.expected_nt,
        "lawnmower_m": lawnmower.length_m,
        "lawnmower_rmse_nt": lawnmower.rmse_nt,
        "lawnmower_expected_nt": lawnmower.expected_nt,
        "track": folder / "track.csv",
    }
    try:
        from sim.picture import save_comparison
    except ImportError:
        return result | {"picture": "none: it needs matplotlib, so install survey-guidance[all]"}
    save_comparison(folder / "demo.png", setup.site.area, grid, true_nt, guided, lawnmower)
    return result | {"picture": folder / "demo.png"}


def running_daemon(survey: Path, log_path: Path) -> AbstractContextManager["subprocess.Popen[bytes]"]:
    """Return a context in which `guidance run` is running, with its output going to a file."""
    return _running_command(log_path, "run", survey)


def _running_display(setup: SurveySetup, log_path: Path) -> AbstractContextManager[object]:
    """Return a context in which `guidance display` is running, if its extra is installed."""
    if not find_spec("aiohttp"):
        log.info("to look on from another terminal: guidance watch %s", setup.config.sections.bus.publish)
        return nullcontext()
    port = _free_port()
    log.info("the display is at http://127.0.0.1:%s/ while the demo runs; --speedup 1 gives time to try it", port)
    return _running_command(log_path, "display", setup.config.path, "--port", str(port))


@contextmanager
def _running_command(log_path: Path, *arguments: str | Path) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-P", "-m", "guidance", *arguments]
    with log_path.open("wb") as log_file:
        process = subprocess.Popen(command, stdout=log_file, stderr=log_file)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_EXIT_TIMEOUT_S)
        finally:
            process.kill()


def _drive_until_done(bench: Bench, daemon: "subprocess.Popen[bytes]", speedup: float) -> Body:
    """Drive, logging progress, and return the last status."""
    give_up_s = time.monotonic() + _GIVE_UP_S
    logged_s = 0.0
    with closing(bench.run(speedup, "status", "event")) as epochs:
        while daemon.poll() is None and time.monotonic() < give_up_s:
            for topic, body in next(epochs):
                if topic == "event":
                    log.info("%s: %s", body["kind"], body["text"])
                elif topic == "status" and body["state"] == bench.steer.state == "done":
                    return body
                elif topic == "status" and time.monotonic() - logged_s > _LOG_PERIOD_S:
                    logged_s = time.monotonic()
                    if body["state"] == "guiding":
                        give_up_s = logged_s + _GIVE_UP_S
                    log.info(
                        "%-7s %5.0f m  mean variance %.3f", body["state"], body["distance_m"], body["mean_variance"]
                    )
    raise InputError(f"the survey did not finish ({bench.steer.reason or 'the daemon stopped'}); see daemon.log")


def free_address() -> str:
    """Return a ZeroMQ address on this computer that nothing is using at the moment."""
    return f"tcp://127.0.0.1:{_free_port()}"


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        _, port = probe.getsockname()
    return int(port)


def _copy_example(folder: Path, speedup: float) -> Path:
    """Copy the example survey, on free ports, and return its file. Only an earlier demo is ever replaced."""
    examples = files("sim") / "examples"
    survey = folder / "survey.toml"
    try:
        is_old_demo = survey.is_file() and survey.read_bytes().startswith(_DEMO_HEADER.encode())
        if folder.exists() and any(folder.iterdir()) and not is_old_demo:
            raise InputError(f"{folder}: holds other files; give --out an empty or a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name in FILE_NAMES:
            (folder / "journal" / name).unlink(missing_ok=True)
        (folder / "site.geojson").write_text((examples / "site.geojson").read_text())
        text = re.sub(r"tcp://127.0.0.1:555\d", lambda _: free_address(), (examples / "survey.toml").read_text())
        limit_mps = _SPEED_LIMIT_MPS * speedup
        text += (
            f"\n[quality]\nspeed_mps = {limit_mps:g}  # the demo drives {speedup:g} times as fast as a real vehicle\n"
        )
        survey.write_text(f"{_DEMO_HEADER} Each demo in this folder rewrites it and its journal.\n{text}")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another with --out") from error
    return survey
