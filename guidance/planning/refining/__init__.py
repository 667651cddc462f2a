"""Gradient descent on a route's shape."""
