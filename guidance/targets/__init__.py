"""Buried objects: dipoles fitted to the picks, the dig list that they make, and what could have been missed."""
