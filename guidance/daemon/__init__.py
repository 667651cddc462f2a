"""The daemon around the survey: its loop, the bus, the planner's process and the journal."""
