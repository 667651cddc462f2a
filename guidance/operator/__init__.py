"""What the operator sees: the live display, the terminal view, the report and the exported files."""
