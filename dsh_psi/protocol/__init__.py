"""The two roles, as objects that take and return messages and do no I/O."""
