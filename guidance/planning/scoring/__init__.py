"""What a route is worth."""
