"""Run each Python block of docs/python.md by itself. A `text` block after one is what it must print."""

import re
import threading
from pathlib import Path

import pytest
import shapely

import guidance
from tests.support.daemons import LiveDaemon
from tests.support.surveys import FIELD, write_survey
from tests.support.tracks import track_of
from tests.support.waiting import until

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", PAGE, re.DOTALL)
KRIGING, GRID, PLANNING, LISTENING, COMMANDING = EXAMPLES  # a new block needs a test here


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(code):
        exec(compile(code, "docs/python.md", "exec"), {})
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(("code", "printed"), [KRIGING, GRID], ids=["kriging", "grid"])
def test_the_kriging_examples_print_what_the_page_says(run, code, printed):
    assert run(code) == printed


def test_the_planning_example_writes_a_legal_route(run, tmp_path):
    write_survey(tmp_path)
    code, _ = PLANNING
    assert re.match(r"1[12]\d\d m will leave a mean variance of 0\.\d\d of the sill", run(code))
    assert shapely.covers(FIELD, track_of(tmp_path / "route.csv"))


@pytest.mark.long
def test_the_examples_hear_and_command_a_real_daemon(run, tmp_path):
    is_done = threading.Event()

    def keep_sensing():
        while not is_done.wait(0.05):
            daemon.sense()

    with LiveDaemon(tmp_path) as daemon:
        daemon.start()
        daemon.state("guiding")
        sensors = threading.Thread(target=keep_sensing)
        sensors.start()
        daemon.callback(sensors.join)
        daemon.callback(is_done.set)

        code, _ = LISTENING
        until(lambda: re.search(r"(?ms)^steer \d{3}$.*^\d+ m driven", run(code)))  # a busy computer can cause a hold
        code, expected = COMMANDING
        assert run(code) == expected


def test_the_page_names_everything_that_is_public():
    for name in guidance.__all__:
        public = getattr(guidance, name)
        members = [*vars(public), *getattr(public, "__dataclass_fields__", ())]
        for word in [name, *(member for member in members if not member.startswith("_"))]:
            assert re.search(rf"`[^`\n]*\b{word}\b[^`\n]*`", PAGE), f"{name}: {word}"
