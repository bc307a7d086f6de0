"""Families whose curve is a given polynomial."""
