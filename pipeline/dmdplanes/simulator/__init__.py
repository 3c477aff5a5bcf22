"""The job of replaying planes into the light that they put on the screen.

Replaying needs only the planes and the sequence. target.py alone uses the renderer.
"""
