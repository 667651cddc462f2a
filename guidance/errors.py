"""The one error that commands turn into a message and exit status 2."""


class InputError(Exception):
    """What the user asked for cannot be done. The text names the file, the place and the remedy."""
