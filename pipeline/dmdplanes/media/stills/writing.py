"""Images out, through imageio."""

from typing import Any, BinaryIO

import imageio.v3 as iio
from imageio.core.v3_plugin_api import PluginV3
from imageio.plugins.pillow import PillowPlugin
from numpy.typing import NDArray


class ContainedPillowPlugin(PillowPlugin):
    """imageio's own, but that one registers pillow-heif with Pillow, for the whole process."""

    def __init__(self, request: Any) -> None:
        PluginV3.__init__(self, request)
        self._image: Any = None
        self.images_to_write, self.save_args = [], {}


def write_image(file: BinaryIO, image: NDArray[Any], suffix: str, **pillow_options: Any) -> None:
    """One bool, gray or RGB image, in the format of a suffix such as .png."""
    plugin: Any = ContainedPillowPlugin
    iio.imwrite(file, image, plugin=plugin, extension=suffix, is_batch=False, **pillow_options)
