"""What `guidance` exports to Python programs. docs/python.md describes it.

Users import these names from `guidance`, and never from here. No internal type may appear in a signature, a result or
an error, so that everything below this package stays free to change.
"""
