"""The survey file: its keys, and reading it with errors that name the place and the remedy."""
