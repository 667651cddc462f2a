import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the commands do; must precede numpy

from pathlib import Path

import pytest
from hypothesis import settings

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
