"""Legal routes to start a search from."""
