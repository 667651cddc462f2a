"""Share a site, or a list of points, among several vehicles. See docs/fleets.md."""
