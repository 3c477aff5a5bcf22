"""The job of replaying planes into the light that they put on the screen.

Replaying needs only the planes and the sequence. psnr.py alone uses the renderer, for its target.
"""
