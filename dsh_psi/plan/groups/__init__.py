"""Where hits are counted by row: which group gets a token, and the decoys that hide groups."""
