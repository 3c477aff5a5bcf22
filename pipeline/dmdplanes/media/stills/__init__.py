"""Stills, animations and stacks, through imageio and its plugins."""
