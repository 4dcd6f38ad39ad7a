"""The `qmimo` command."""
