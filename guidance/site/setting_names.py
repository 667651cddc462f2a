"""What messages about a boundary file call the settings that would put it right."""

from typing import NamedTuple

LOCAL_GRID_HINT = 'for metres with no georeference, the system is "local"'


class SettingNames(NamedTuple):
    """How the user spells two settings: as keys of the survey file, or as a command's flags."""

    outline: str  # picks the site's shapes by name
    crs: str  # names the coordinate system


SURVEY_FILE_KEYS = SettingNames(outline="outline in [site]", crs="crs in [site]")
