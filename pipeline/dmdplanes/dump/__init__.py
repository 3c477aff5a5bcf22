"""The dump format. docs/dump-format.md specifies it."""
