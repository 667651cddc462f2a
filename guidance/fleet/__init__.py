"""What the vehicles of a fleet tell each other, and what each makes of it. See docs/fleets.md."""
