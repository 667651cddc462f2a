"""Fixtures for the tests of the command line."""

import pytest

from guidance.cli import main


@pytest.fixture
def guidance(capsys):
    """Run the command, check its exit status, and return what it printed where that status sends it."""

    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run
