"""Fetches a set's public files, and keeps them on disk."""
