"""Turn a route and a fix into a direction to steer. All of this runs on every fix, in the daemon's loop."""
