"""Prepared sets, whose tags are computed once under one key."""
