"""The manual against the product: its links, its list of pages, what it must name, and the first survey."""

import argparse
import os
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_args, is_typeddict

import pytest

from guidance.cli.parser import guidance_parser
from guidance.config.schema import Sections
from guidance.config.values import Section
from guidance.protocol import topics
from sim.cli import sim_parser
from sim.settings import Fault, Settings
from sim.study.settings import Study

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
CODE_BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)


def prose(page):
    return CODE_BLOCK.sub("", page.read_text())


def links(page):
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def section(name, heading):
    """The text under the second-level heading that holds `heading`."""
    parts = re.split(r"^## ", prose(DOCS / name), flags=re.MULTILINE)[1:]
    (text,) = [part for part in parts if re.search(rf"(?<!\w){re.escape(heading)}(?!\w)", part.splitlines()[0])]
    return text


def names_in(text):
    return set(re.findall(r"`(\w+)`", text))


def subcommands(parser):
    choosers = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    commands = {name: command for chooser in choosers for name, command in chooser.choices.items()}
    for command in commands.values():
        if command.add_late:
            command.add_late(command)
            command.add_late = None
    return commands


def flags(parser):
    return {flag for action in parser._actions for flag in action.option_strings} - {"-h", "--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_to_one_heading(page):
    broken = []
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.is_file() or (anchor and anchors(target).count(anchor) != 1):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    listed = re.findall(r"^\| \[.+?\]\(docs/(.+?)\)", prose(ROOT / "README.md"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in DOCS.glob("*.md"))
    linked = {Path(link).name for page in PAGES for link in links(page)}
    assert {picture.name for picture in DOCS.glob("*.png")} - linked == set()


def test_every_page_that_the_code_names_is_there():
    folders = [ROOT / name for name in ("drivers", "guidance", "sim", "systemd", "tests")]
    files = [path for folder in folders for path in folder.rglob("*") if path.suffix in (".py", ".toml", ".service")]
    named = {(name, path) for path in files for name in re.findall(r"docs/([\w-]+\.md)", path.read_text())}
    assert named
    assert {(name, path) for name, path in named if not (DOCS / name).is_file()} == set()


@pytest.mark.parametrize("parser", [guidance_parser(), sim_parser()], ids=lambda parser: parser.prog)
def test_every_command_is_listed_with_exactly_its_flags(parser):
    listed = {}
    rows = re.findall(rf"^\| \[?`{parser.prog} (\w+)(.*?) \|", prose(DOCS / "commands.md"), re.MULTILINE)
    for name, usage in rows:
        listed.setdefault(name, set()).update(re.findall(r"--[a-z-]+", usage))
    assert listed == {name: flags(command) for name, command in subcommands(parser).items()}


def test_every_flag_of_an_operators_command_is_described():
    orders = subcommands(subcommands(guidance_parser())["ctl"])
    described = set(re.findall(r"--[a-z-]+", (DOCS / "control.md").read_text()))
    assert orders
    assert {flag for order in orders.values() for flag in flags(order)} - described == set()


@pytest.mark.parametrize("name", sorted(set(Sections.model_fields) - {"sim"}))
def test_every_key_of_the_survey_file_is_described_in_its_section(name):
    annotation = Sections.model_fields[name].annotation
    options = (annotation, *get_args(annotation))
    (schema,) = [option for option in options if isinstance(option, type) and issubclass(option, Section)]
    assert set(schema.model_fields) - names_in(section("survey-file.md", f"[{name}]")) == set()


@pytest.mark.parametrize(
    ("schema", "page", "heading"),
    [(Settings, "simulator.md", "[sim]"), (Fault, "simulator.md", "Faults"), (Study, "designs.md", "Studies")],
)
def test_every_key_of_the_simulator_is_described(schema, page, heading):
    assert set(schema.model_fields) - names_in(section(page, heading)) == set()


@pytest.mark.parametrize(
    "payload",
    [payload for payload in vars(topics).values() if is_dataclass(payload) and hasattr(payload, "topic")],
    ids=lambda payload: payload.topic,
)
def test_every_key_of_a_message_is_described_under_its_topic(payload):
    merged_into_the_body = {"remaining", "parameters", "summary", "details"}
    keys = {key.name for key in fields(payload)} - merged_into_the_body
    assert keys - names_in(section("messages.md", payload.topic)) == set()


def test_every_key_of_a_map_within_a_message_is_described():
    keys = {key for inner in vars(topics).values() if is_typeddict(inner) for key in inner.__annotations__}
    assert keys
    assert keys - names_in(prose(DOCS / "messages.md")) == set()


def test_every_benchmark_is_on_the_page_of_results():
    benchmarks = {path.stem for path in (ROOT / "tests/benchmarks").glob("*.py") if "\ndef run(" in path.read_text()}
    assert benchmarks
    assert benchmarks - names_in(prose(DOCS / "results.md")) == set()


@pytest.mark.long
def test_the_steps_of_the_first_survey_run_as_written(tmp_path):
    parts = re.split(r"^## ", (DOCS / "start.md").read_text(), flags=re.MULTILINE)
    steps = [part for part in parts if re.match(r"\d\. ", part)]
    script = "".join(block for step in steps for block in re.findall(r"```sh\n(.*?)```", step, re.DOTALL))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr

    for printed in ("stopped +the budget is used", "outside_m +0\n", "in_keep_outs_m +0\n", "error_nt", "map_rmse_nt"):
        assert re.search(printed, result.stdout), result.stdout
    for name in ("survey.toml", "route.kml", "journal/supports.csv", "map.tif", "report.html"):
        assert (tmp_path / "first-survey" / name).stat().st_size > 0
