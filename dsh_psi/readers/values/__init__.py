"""What one cell or one value means: numbers, bits, angles, the members of a set, an id."""
