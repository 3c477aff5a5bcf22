"""Images out. imageio's Pillow plugin would register pillow-heif for the whole process."""

from typing import Any, BinaryIO

from numpy.typing import NDArray
from PIL import Image


def write_image(file: BinaryIO, image: NDArray[Any], suffix: str, **pillow_options: Any) -> None:
    """One bool, gray or RGB image, as .png or .bmp."""
    Image.fromarray(image).save(file, suffix.removeprefix("."), **pillow_options)
