"""Path planning: where the vehicle may drive, and how it gets from one pose to another.

Each of these builds on the one before:

- `geometry`: Dubins paths and distances to edges, compiled.
- `region`: links between two poses inside one polygon.
- `free_space`: the regions of a site, and links within them, between them and from outside.
- `builder`: whole routes for one request, from its start to its end.

`constraints` checks the result independently. `routing` orders places to visit, `simplifying` reduces a route to
waypoints, and `turns` finds the turns to announce to a driver.
"""
