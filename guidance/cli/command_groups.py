"""A program's commands, listed in `--help` under the task that they serve."""

import argparse
import shutil
import textwrap
from collections.abc import Callable
from typing import Any

_NAME_COLUMNS = 13  # the indent, the longest name and a gap
_LEAST_COLUMNS = 40


class CommandParser(argparse.ArgumentParser):
    """One command's parser. Arguments that come from a table with heavy imports are added only if it is chosen."""

    add_late: Callable[[argparse.ArgumentParser], None] | None = None

    def parse_known_args(self, *args: Any, **keywords: Any) -> Any:
        """Add the late arguments, and then parse as usual."""
        if self.add_late:
            self.add_late(self)
            self.add_late = None
        return super().parse_known_args(*args, **keywords)


class GroupedParser(argparse.ArgumentParser):
    """A program's parser. argparse would list its commands all together."""

    def __init__(self, prog: str, description: str) -> None:
        super().__init__(prog, description=description)
        self._commands = self.add_subparsers(required=True, metavar="COMMAND", parser_class=CommandParser)
        self._summaries_by_task: dict[str, dict[str, str]] = {}

    def add_command(self, task: str, name: str, summary: str, function: str) -> CommandParser:
        """Add a command under the heading `task`. `function` is the dotted name of what runs it."""
        self._summaries_by_task.setdefault(task, {})[name] = summary
        command = self._commands.add_parser(name, description=summary)
        command.set_defaults(function=function)
        return command

    def format_help(self) -> str:
        """The usage and the description, then each task with its commands, wrapped to the terminal."""
        columns = max(shutil.get_terminal_size().columns - 1, _LEAST_COLUMNS)
        paragraphs = [self.format_usage().rstrip(), textwrap.fill(self.description or "", columns)]
        for task, summaries in self._summaries_by_task.items():
            entries = [_entry(name, summary, columns) for name, summary in summaries.items()]
            paragraphs.append("\n".join([f"{task}:", *entries]))
        paragraphs.append(textwrap.fill(f"For a command's options, run: {self.prog} COMMAND --help", columns))
        return "\n\n".join(paragraphs) + "\n"


def _entry(name: str, summary: str, columns: int) -> str:
    label = f"  {name} ".ljust(_NAME_COLUMNS)
    return textwrap.fill(summary, columns, initial_indent=label, subsequent_indent=" " * _NAME_COLUMNS)
