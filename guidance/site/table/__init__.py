"""The one reader of users' tables: from a file's bytes, through its lines and cells, to columns of numbers."""
