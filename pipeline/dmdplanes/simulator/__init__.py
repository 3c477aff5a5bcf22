"""Replays dumps from their planes and sequence alone. It shares no code with the renderer."""
