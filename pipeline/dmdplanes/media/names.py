"""What the name of a file in a folder or zip suggests that it holds."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePath
from typing import TypeVar

AnyPath = TypeVar("AnyPath", bound=PurePath)

PLAYLIST_SUFFIXES = (".csv", ".tsv", ".m3u", ".m3u8", ".xspf", ".pls", ".xlsx")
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
    *(".ifo", ".bup", ".meta", ".docx", ".pptx", ".odt", ".ods", ".odp", ".epub", ".whl", ".jar"),
    *(".mp3", ".wav", ".flac", ".aac", ".m4a", ".opus", ".ac3", ".aiff", ".wma"),
}
_OTHER_NAMES = {"__macosx", "readme", "license", "__pycache__", "icon\r"}
# The bins, snapshots and caches of file servers and disks. "#1 hits" and "snapshots" are content.
_SYSTEM_FOLDER = re.compile(
    r"[#@$~]_*(recently-|share)?(recycle.*|snapshots?|snapsht|snap|bin|trash|thumb|transcode|tmp)"
    r"|@(eadir|syno.*|gmt[-+].*)|recycle[rd]|(network )?recycle[ _.]?bin( \d+)?|trashbox"
    r"|network trash folder|temporary items|system volume information|dfsrprivate|lost\+found"
    r"|found\.\d{3}"
)
# What slicers for resin printers put beside the slices, for the printer's screen.
_PREVIEW = re.compile(r"(?i)(.*[\W_])?(preview|thumb(nail)?)s?([\W_\d].*)?|3d\.png")
_MOST_PREVIEWS = 12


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
    if is_folder:
        return bool(_SYSTEM_FOLDER.fullmatch(name))
    return path.suffix.lower() in _OTHER_SUFFIXES


def slicer_previews(paths: list[AnyPath], is_archive: bool = False) -> list[AnyPath]:
    """The few stills that are named as previews, or lie in a folder so named, beside slices.

    Slices are stills whose names differ only in a number. In an archive, any other file will do.
    The paths are relative to the folder or archive that is being listed.
    """
    by_job: dict[PurePath, list[AnyPath]] = defaultdict(list)
    for path in filter(is_named_as_still, paths):
        named = [part for part in (path, *path.parents[:1]) if _PREVIEW.fullmatch(part.name)]
        if named:
            by_job[named[-1].parent].append(path)
    candidates = {path for previews in by_job.values() for path in previews}
    others: dict[PurePath, set[str | None]] = defaultdict(set)
    for path in paths if by_job else ():
        is_slice = is_named_as_still(path) and re.search(r"\d", path.stem)
        for folder in () if path in candidates else path.parents:
            others[folder].add(re.sub(r"[\W_\d]", "", path.name) if is_slice else None)
    return [
        path
        for job, previews in by_job.items()
        if len(previews) <= _MOST_PREVIEWS
        and (others[job] if is_archive else len(others[job]) == 1 and None not in others[job])
        for path in previews
    ]


def natural_order(paths: Iterable[AnyPath]) -> list[AnyPath]:
    from natsort import natsorted, ns

    return natsorted(sorted(paths), key=str, alg=ns.IGNORECASE)
