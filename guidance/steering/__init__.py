"""From a route to a heading on every fix, and when to ask for another route."""
