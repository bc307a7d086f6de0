"""The messages of protos/dsh_psi/v1. `make proto` generates the modules here."""
