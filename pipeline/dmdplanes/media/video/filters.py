"""One of FFmpeg's filters, for frames like a given one."""

import av
import av.filter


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
