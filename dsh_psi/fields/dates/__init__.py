"""Dates as users have them: what one cell may mean, counts from an origin, and whole columns."""
