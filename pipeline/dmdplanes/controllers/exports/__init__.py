"""Dumps in the forms that controllers and other programs take."""
