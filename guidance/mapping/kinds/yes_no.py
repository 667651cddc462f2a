"""What the kinds share whose data say whether a threshold is passed."""

from guidance.mapping.model_spec import ModelSpec


class YesNoSpec(ModelSpec):
    """A mixin for a kind in which each support is a positive or a negative."""

    @property
    def meaning(self) -> str:
        """The kind's name, and the threshold if one is given, as in "risk>5"."""
        threshold = self.settings.threshold
        return self.kind if threshold is None else f"{self.kind}>{threshold:g}"

    def is_positive(self, value: float) -> bool:
        """Whether the row holds a yes."""
        return value > 0
