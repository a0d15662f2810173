"""Checks that a backend keeps to its protocol."""
