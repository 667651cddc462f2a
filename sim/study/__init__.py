"""`guidance-sim study`: schemes against each other, over budgets and simulated sites. See docs/designs.md."""
