"""The core of a survey: its state, its live map, its current route, and the decision on each fix.

It has no sockets, files, threads or clock. `survey.Survey` is the way in.
"""
