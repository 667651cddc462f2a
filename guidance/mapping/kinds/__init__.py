"""The kinds of model, one to a module: `field`, `exceedance`, `intensity` and `risk`.

To add one, write a subclass of `ModelSpec` in a module here, and name it in a new row of `guidance.config.kinds.KINDS`.
Begin from `values.ValueSpec` if its values are kriged as they are, or from `counted.CountSpec` if they are counts that
a latent field gives rise to. `yes_no.YesNoSpec` can be mixed into either. A key of its own also goes into the schema.
"""

import pkgutil

from guidance.config.kinds import KINDS
from guidance.mapping.model_spec import ModelSpec


def spec_class(kind: str) -> type[ModelSpec]:
    """The class that implements the kind with this name."""
    found: type[ModelSpec] = pkgutil.resolve_name(KINDS[kind].implementation)
    return found
