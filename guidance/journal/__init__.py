"""The survey on disk: a record of every input, and tables of what came of them. See docs/exports.md."""
