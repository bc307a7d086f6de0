"""The two ways to search an index, and the exact comparisons with which both end."""
