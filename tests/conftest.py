import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the commands do; must precede numpy

from pathlib import Path

import pytest
from hypothesis import settings

from guidance.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The reference data kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        assert not os.environ.get("NEEDS_SHARED"), f"NEEDS_SHARED is set, but {folder} holds no reference data"
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture
def guidance(capsys):
    """Run the command, check its exit status, and return what it printed where that status sends it."""

    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run
