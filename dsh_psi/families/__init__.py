"""Distance-sensitive hash families."""
