"""What the name of a file in a folder or zip suggests that it holds."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import TypeVar

AnyPath = TypeVar("AnyPath", bound=PurePath)

PLAYLIST_SUFFIXES = (".csv", ".tsv", ".m3u", ".m3u8")
# What slicers for resin printers put beside the slices, for the printer's screen.
PREVIEW_NAMES = ("thumbnail", "thumbnails", "preview.png", "preview_cropping.png")
_STILL_SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".jfif", ".bmp", ".webp", ".tif", ".tiff", ".tga", ".heic", ".heif"),
    *(".hif", ".avif", ".jxl", ".jp2", ".exr", ".hdr", ".dpx", ".dcm", ".psd", ".pbm", ".pgm"),
    *(".ppm", ".pnm", ".pfm", ".dng"),
}
_VIDEO_SUFFIXES = {
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv", ".ogv", ".3gp"),
    *(".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".vob", ".mxf", ".y4m", ".nut", ".mjpg", ".mjpeg"),
}
_ANIMATION_SUFFIXES = {".gif", ".apng"}
_DATA_SUFFIXES = {".npy", ".npz", ".dmdp", ".raw", ".yuv"}
# What lies beside media without being content. A playlist would count files twice.
_OTHER_SUFFIXES = {
    *PLAYLIST_SUFFIXES,
    *(".srt", ".vtt", ".ass", ".ssa", ".sub", ".idx", ".sup", ".smi", ".sbv", ".ttml", ".lrc"),
    *(".nfo", ".xmp", ".xml", ".json", ".yaml", ".yml", ".toml", ".ini", ".db", ".aae", ".thm"),
    *(".txt", ".md", ".pdf", ".html", ".htm", ".log", ".cue", ".edl", ".lrv", ".url", ".lnk"),
    *(".md5", ".sha1", ".sha256", ".sfv", ".partial", ".part", ".bak", ".tmp", ".py", ".sh"),
    *(".gcode", ".stl", ".obj", ".3mf", ".cfg", ".conf", ".slicing", ".m", ".ipynb", ".ico"),
    ".v",  # Verilog, which FFmpeg takes for a camera's feed by its suffix alone.
    *(".docx", ".xlsx", ".pptx", ".odt", ".ods", ".odp", ".epub", ".whl", ".jar"),
    *(".mp3", ".wav", ".flac", ".aac", ".m4a", ".opus", ".ac3", ".aiff", ".wma"),
}
_OTHER_NAMES = {"__macosx", "@eadir", "$recycle.bin", "readme", "license", "__pycache__", "icon\r"}


def is_named_as_still(path: PurePath) -> bool:
    return path.suffix.lower() in _STILL_SUFFIXES


def is_named_as_video(path: PurePath) -> bool:
    return path.suffix.lower() in _VIDEO_SUFFIXES


def is_named_as_picture(path: PurePath) -> bool:
    return path.suffix.lower() in _STILL_SUFFIXES | _ANIMATION_SUFFIXES | _VIDEO_SUFFIXES


def is_named_as_media(path: PurePath) -> bool:
    """If such a file cannot be read, a picture is lost, so it is never passed over."""
    return is_named_as_picture(path) or path.suffix.lower() in _DATA_SUFFIXES


def is_named_as_other(path: PurePath, is_folder: bool = False) -> bool:
    """Hidden, the system's, or of a kind that is never content."""
    name = path.name.lower()
    if (name.startswith((".", "~$")) and name != "..") or name in _OTHER_NAMES:
        return True
    return not is_folder and path.suffix.lower() in _OTHER_SUFFIXES


def natural_order(paths: Iterable[AnyPath]) -> list[AnyPath]:
    from natsort import natsorted, ns

    return natsorted(sorted(paths), key=str, alg=ns.IGNORECASE)
