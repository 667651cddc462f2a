"""The profile: the readings in short steps along the track, with what it takes for an anomaly to be picked at each.

Picks are found in it, and dipoles are fitted to it.
"""
