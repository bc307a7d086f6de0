"""The commands of `dsh-psi-server`, and what they print."""
