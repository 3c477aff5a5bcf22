"""The report folder that `duty` writes."""
