"""Finds the cheapest plan that keeps the promises which a user asks for."""
