"""Calls into FFmpeg that several readers share, the same on PyAV 18 and 19."""

from fractions import Fraction
from typing import Any

import av
import av.filter
from av.container import InputContainer

# PyAV 18 refuses a file whose metadata is not UTF-8, unless told. 19 never does, and has no option.
_ANY_METADATA: dict[str, Any] = (
    {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
)


def open_container(
    file: Any, container_format: str | None = None, options: dict[str, str] | None = None
) -> InputContainer:
    container: InputContainer = av.open(file, "r", container_format, options, **_ANY_METADATA)
    return container


def as_fraction(ratio: Any) -> Fraction:
    """0 if it is not set. PyAV 19 gives a type of its own, whose arithmetic has only 32 bits."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def frame_shape(frame: av.VideoFrame) -> tuple[object, ...]:
    """A frame in which this differs needs another graph."""
    return frame.width, frame.height, frame.format.name, frame.colorspace, frame.color_range


def filter_graph(
    first: av.VideoFrame, name: str, threads: int = 0, **options: str
) -> av.filter.Graph:
    """With 0 `threads`, FFmpeg chooses."""
    graph = av.filter.Graph()
    graph.threads = threads
    source = graph.add(
        "buffer",
        video_size=f"{first.width}x{first.height}",
        pix_fmt=first.format.name,
        time_base="1/1000",
        colorspace=str(first.colorspace),
        range=str(first.color_range),
    )
    graph.link_nodes(source, graph.add(name, None, **options), graph.add("buffersink")).configure()
    return graph
