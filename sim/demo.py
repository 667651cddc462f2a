"""The real daemon and a simulated vehicle on an example site, joined by ptys and ZeroMQ."""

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

from guidance.cli.stored import stored_fit
from guidance.journal.writer import FILE_NAMES
from guidance.loader.setup import SurveySetup
from guidance.protocol.outbox import Body
from guidance.util.errors import InputError
from sim.bench import Bench

GIVE_UP_S = 600.0  # of standing still
_MARK = "# The survey that `guidance-sim demo` drives."

log = logging.getLogger(__name__)


def demo(folder: Path, speedup: float) -> dict[str, object]:
    """Run the example survey in `folder`, and return what came of it."""
    setup = SurveySetup.load(_lay_out(folder))
    log.info("starting the daemon; the first run after an install compiles for about half a minute")
    bench = Bench(setup)
    with running_daemon(setup.config.path, folder / "daemon.log") as daemon, _display(setup, folder / "display.log"):
        status = survey_until_done(bench, daemon, speedup)
    bench.rig.write_track(folder / "track.csv")

    field = stored_fit(setup, learns=False)[0].kriged_map(setup.grid.points)
    result = {
        "stopped": bench.steer["reason"],
        "distance_m": status["distance_m"],
        "mean_variance": status["mean_variance"],
        "map_rmse_nt": bench.rig.map_rmse_nt(setup.grid.points, field.mean()),
        "field_sd_nt": float(bench.rig.truth(setup.grid.points).std()),
        "track": folder / "track.csv",
    }
    try:
        from sim.picture import save_picture
    except ImportError:
        return result | {"picture": "none: it needs matplotlib, so install survey-guidance[all]"}
    title = f"{status['distance_m']:,.0f} m driven, mean variance {status['mean_variance']:.2f} of the sill"
    save_picture(
        folder / "demo.png", setup.site.area, setup.grid, field.variance() / setup.model.sill, bench.rig.track, title
    )
    return result | {"picture": folder / "demo.png"}


def running_daemon(survey: Path, log_path: Path) -> AbstractContextManager["subprocess.Popen[bytes]"]:
    return _running(log_path, "run", survey)


def _display(setup: SurveySetup, log_path: Path) -> AbstractContextManager[object]:
    if not find_spec("aiohttp"):
        log.info("to look on from another terminal: guidance watch %s", setup.config.sections.bus.publish)
        return nullcontext()
    port = free_address().rpartition(":")[2]
    log.info("the display is at http://127.0.0.1:%s/ while the demo runs; --speedup 1 gives time to try it", port)
    return _running(log_path, "display", setup.config.path, "--port", port)


@contextmanager
def _running(log_path: Path, *arguments: str | Path) -> Iterator["subprocess.Popen[bytes]"]:
    with log_path.open("wb") as log_file:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "guidance", *arguments], stdout=log_file, stderr=log_file
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


def survey_until_done(bench: Bench, daemon: "subprocess.Popen[bytes]", speedup: float) -> Body:
    """Drive, logging progress, and return the last status."""
    give_up_s, shown_s = time.monotonic() + GIVE_UP_S, 0.0
    with closing(bench.run(speedup, "status", "event")) as epochs:
        while daemon.poll() is None and time.monotonic() < give_up_s:
            for topic, body in next(epochs):
                if topic == "event":
                    log.info("%s: %s", body["kind"], body["text"])
                elif topic == "status" and body["state"] == bench.steer["state"] == "done":
                    return body
                elif topic == "status" and time.monotonic() - shown_s > 2:
                    shown_s = time.monotonic()
                    give_up_s = shown_s + GIVE_UP_S if body["state"] == "guiding" else give_up_s
                    log.info(
                        "%-7s %5.0f m  mean variance %.3f", body["state"], body["distance_m"], body["mean_variance"]
                    )
    raise InputError(f"the survey did not finish ({bench.steer['reason'] or 'the daemon stopped'}); see daemon.log")


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def _lay_out(folder: Path) -> Path:
    """Copy the example, on free ports. Only an earlier demo is ever replaced."""
    examples, survey = files("sim") / "examples", folder / "survey.toml"
    try:
        is_old_demo = survey.is_file() and survey.read_bytes().startswith(_MARK.encode())
        if folder.exists() and any(folder.iterdir()) and not is_old_demo:
            raise InputError(f"{folder}: holds other files; give --out an empty or a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name in FILE_NAMES:
            (folder / "journal" / name).unlink(missing_ok=True)
        (folder / "site.geojson").write_text((examples / "site.geojson").read_text())
        text = re.sub(r"tcp://127.0.0.1:555\d", lambda _: free_address(), (examples / "survey.toml").read_text())
        survey.write_text(f"{_MARK} Each demo in this folder rewrites it and its journal.\n{text}")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another with --out") from error
    return survey
