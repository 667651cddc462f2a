"""Checks of how the data was acquired, against the limits in [quality]. They stand for no published standard."""
