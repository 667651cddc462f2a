"""Estimate, from a survey's own data, the errors that nobody declared, and take them out of its rows.

A row's value is taken to be

    field(place - lag * velocity) + heading error(heading) + drift(time) + offset(session or source)

The field is the fitted random field. So every pair of nearby rows counts, as far as the field says that they should
agree, and not only those at a crossing.
"""
