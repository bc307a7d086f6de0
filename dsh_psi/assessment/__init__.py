"""Tries a plan: the audit samples its hashes, and the evaluation runs it on real rows."""
