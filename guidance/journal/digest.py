"""Tell whether a journal was recorded with the settings that are in use now."""

import hashlib
import json
from typing import Any

from guidance.loader.setup import SurveySetup

# The sections and keys that have no bearing on a run's result.
_IGNORED: dict[str, Any] = {
    **dict.fromkeys(("bus", "journal", "quality", "sim", "nmea_out", "mavlink"), True),
    "gps": {"port", "baud"},
    "magnetometer": {"port", "baud"},
    "site": {"name", "sensor"},
    "targets": {"seeds", "seed_within_m", "date", "height_column"},
    "fleet": {"__all__": {"address"}},
}


def settings_digest(setup: SurveySetup) -> str:
    """A hash of the settings and the site's area. Files count by their names, not their folders or contents.

    Journals keep it, so it must stay the same for the same survey file. Keys at their defaults are left out, which
    lets a later version add keys.
    """
    settings = setup.config.sections.model_dump(exclude=_IGNORED, exclude_defaults=True)
    if not settings.get("targets"):  # seeds may be listed after a survey that had no such section
        settings.pop("targets", None)
    text = json.dumps([settings, round(setup.site.area.area)], sort_keys=True, default=lambda path: path.name)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
