"""Small helpers that know nothing of surveys: array types, errors, notes, numba, text files and threads."""
