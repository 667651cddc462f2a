"""Turn measurements into a map: the dataset, the fitted model, the kriged map, and the ground that it flags.

`model_spec.ModelSpec` is the interface to a kind of model, and `kinds` holds its implementations.
"""
