"""Checks planes from elsewhere, such as a test bench, against a dump."""
