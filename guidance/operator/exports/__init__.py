"""Routes, points and maps in the formats of other programs. See docs/exports.md."""
