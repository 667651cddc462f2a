"""`guidance display`: a client of the bus that serves one page. See docs/display.md."""
