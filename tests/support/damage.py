"""Seeded damage to bytes."""

import numpy as np


def damaged(data, rng, count):
    """Bytes changed, and a stretch cut out."""
    data = np.frombuffer(data, np.uint8).copy()
    is_text = rng.random() < 0.7
    data[rng.integers(len(data), size=count)] = rng.choice(list(b'09-e,;.\n" *') if is_text else range(256), count)
    start = rng.integers(len(data))
    return np.delete(data, slice(start, start + rng.choice([0, 0, 1, 40]))).tobytes()
