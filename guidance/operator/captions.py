"""What the report and the display call the values of a map."""

from dataclasses import replace

from guidance.config.kinds import KindTraits, Quantity


def value_caption(traits: KindTraits, is_log: bool, unit: str, reading: str) -> str:
    """The caption of a map's colour scale, such as "gradient, nT/m". `reading` is as in [targets]."""
    if traits.quantity is Quantity.READING and reading != "field":
        traits = replace(traits, label="gradient")
    return traits.value_label(is_log, unit)
