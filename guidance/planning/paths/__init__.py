"""What a vehicle may drive, and the ways between any two poses that keep to it."""
