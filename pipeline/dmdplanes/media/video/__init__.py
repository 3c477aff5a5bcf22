"""Video files and pipes, through FFmpeg."""

from .source import VideoSource

__all__ = ["VideoSource"]
