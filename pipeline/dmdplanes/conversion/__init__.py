"""The job of turning media into a dump."""
