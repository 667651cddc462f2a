import json
import shutil
from importlib.resources import files

import distributed
import pytest

from sim.cli import main
from tests.support.surveys import write_survey


@pytest.fixture
def study(tmp_path, capsys):
    def study(text, *options, status=0):
        (tmp_path / "study.toml").write_text(text)
        assert main(["study", str(tmp_path / "study.toml"), "--json", *map(str, options)]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    shutil.copytree(files("sim") / "examples/studies", tmp_path, dirs_exist_ok=True)
    write_survey(tmp_path)
    return study


SMALL = """survey = "survey.toml"
schemes = ["lhs-tour", "planner", "mmsd"]
budgets_m = [800, 2000]
points = [20]
search_steps = 60
"""


@pytest.mark.long
def test_a_study_is_the_same_here_in_processes_resumed_and_on_a_cluster(study, tmp_path):
    study(SMALL + "repeats = 1", "--jobs", 1)
    cases = tmp_path / "study-results/cases.jsonl"
    first = cases.read_bytes()
    cases.write_bytes(first[:-30])
    medians = study(SMALL + "repeats = 2", "--jobs", 2)
    assert cases.read_bytes().startswith(first[: first.rindex(b"\n", 0, -1)])
    assert cases.read_bytes().count(b"\n") == 10
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        assert study(SMALL + "repeats = 2", "--dask", cluster.scheduler_address, "--out", tmp_path / "far") == medians
    assert (tmp_path / "far/results.csv").read_bytes() == cases.with_name("results.csv").read_bytes()
    assert cases.with_name("plot.png").read_bytes().startswith(b"\x89PNG")
    rmse = {(row["scheme"], row["size"]): row["rmse"] for row in medians}
    assert rmse["planner", 2000] < rmse["planner", 800] < 10
    assert "other settings" in study(SMALL + "seed = 1", status=2)


@pytest.mark.long
def test_flaggs_comparison_in_small_finds_that_distance_matters_most(study):
    text = 'survey = "flagg-site.toml"\nschemes = ["systematic", "hilbert"]\nbudgets_m = [3000, 30000]\n'
    rows = study(text + 'repeats = 1\ntruths = "lgcp"', "--jobs", 1)
    for score in ("mspe", "apv"):
        worst_of_long = max(row[score] for row in rows if row["size"] == 30_000)
        best_of_short = min(row[score] for row in rows if row["size"] == 3000)
        assert worst_of_long < best_of_short


def test_miguels_comparison_in_small_finds_more_positives_by_risk(study):
    text = (
        'survey = "miguel-site.toml"\nschemes = ["random", "max-risk"]\npoints = [150]\nrepeats = 2\nfirst_points = 100'
    )
    by_chance, by_risk = study(text, "--jobs", 1)
    assert by_risk["positives"] > by_chance["positives"]
    assert max(by_risk["rmse"], by_chance["rmse"]) < 0.2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('schemes = ["grid"]', "grid needs its sizes"),
        ('schemes = ["hilbret"]\nbudgets_m = [900]', 'did you mean "hilbert"'),
        ('schemes = ["max-risk"]\npoints = [9]', "does not go with kind"),
        ('schemes = ["grid"]\npoints = [9]\ntruths = "lgcp"', 'needs kind = "intensity"'),
    ],
)
def test_a_mistake_in_a_study_is_named(study, text, message):
    assert message in study(f'survey = "survey.toml"\n{text}', status=2)
