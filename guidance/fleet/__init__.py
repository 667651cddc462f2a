"""Several vehicles on one site. See docs/fleets.md.

In the loop, `peers` and `support_log` keep track of the other vehicles, and `links` listens to them. In the planner's
worker or a command, `planner`, `territories`, `joint` and `visits` share the work out.
"""
