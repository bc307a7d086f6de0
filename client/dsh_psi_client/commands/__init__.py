"""The commands of `dsh-psi`, and what they print."""
