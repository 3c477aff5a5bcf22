"""Images and video to DLP micromirror bitplanes, and what they do to each mirror."""

import lazy_loader

# The public names are listed in __init__.pyi. Each is loaded on first use, so that
# `dmdplanes --help` does not wait for NumPy and FFmpeg.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
