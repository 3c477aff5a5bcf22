"""Video files and pipes, through FFmpeg."""

from .source import VideoSections, VideoSource

__all__ = ["VideoSections", "VideoSource"]
