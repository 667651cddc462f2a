"""The `guidance` command."""

from collections.abc import Sequence

from guidance.cli.parser import guidance_parser
from guidance.cli.running import execute


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    return execute(guidance_parser(), arguments)
