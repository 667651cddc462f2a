"""The shapes in a boundary file, whichever program drew them."""
