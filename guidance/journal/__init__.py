"""The survey on disk: every step that it took, and tables of what came of them. See docs/reliability.md."""
