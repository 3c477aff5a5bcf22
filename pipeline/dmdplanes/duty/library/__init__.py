"""Measures many files, here or on a cluster, and adds them up."""
