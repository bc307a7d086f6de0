"""Queries over HTTP, for programs in other languages. It needs the `http` extra."""
