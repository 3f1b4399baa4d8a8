"""The `spn` command."""
