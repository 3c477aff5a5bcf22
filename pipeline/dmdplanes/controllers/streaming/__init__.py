"""Frames sent as they fall due: to a pipe, a socket or a monitor."""
