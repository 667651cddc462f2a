"""Where to drive and when to stop: legal routes, their worth, the search for the best one, and following it."""
