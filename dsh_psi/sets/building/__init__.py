"""What the building of prepared sets and of sealed sets has in common."""
