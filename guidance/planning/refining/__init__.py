"""Gradient descent on a route's shape.

Throughout the package, `grad_x` is the gradient of the quantity being computed with respect to `x`, and has its shape.
"""
