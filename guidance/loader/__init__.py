"""Read the files that a survey file names, and build from them what the core works with."""
