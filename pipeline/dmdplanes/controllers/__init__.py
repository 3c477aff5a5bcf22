"""The job of getting planes to a controller or another program."""
