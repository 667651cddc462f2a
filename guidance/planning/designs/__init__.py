"""Named designs of paths and of points, and the scores by which any design is compared. See docs/designs.md."""
