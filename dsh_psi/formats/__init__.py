"""Readers of users' vectors, and the files that dsh-psi writes."""
