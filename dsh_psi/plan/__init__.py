"""A plan, the promises that follow from it, its tables and its file."""
