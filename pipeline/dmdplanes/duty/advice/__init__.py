"""What a duty map means, and what would improve it."""
