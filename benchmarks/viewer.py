"""The viewer in a real browser, from a key press to the next frame's picture on the page."""

import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dmdplanes

from .clips import Clips
from .measuring import COMMAND, show

_FRAMES = 24
_WINDOW: Any = {"width": 1920, "height": 1080}
# The caption is written with the picture. The timer then waits until both have been painted.
_STEP = """async (key) => {
  const began = performance.now();
  await new Promise((resolve) => {
    new MutationObserver(resolve).observe(document.getElementById("caption"), { childList: true });
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  });
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  return performance.now() - began;
}"""


@contextmanager
def _viewer(*arguments: object) -> Iterator[str]:
    command = [COMMAND, "view", *map(str, arguments), "--no-browser", "--port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def _step_ms(page: Any, address: str, frames: int) -> list[float]:
    """No frame is shown twice, and the page reads none ahead."""
    page.goto("about:blank")
    page.goto(address)
    page.wait_for_selector("#stage[aria-busy=false]")
    return [page.evaluate(_STEP, "ArrowRight") for _ in range(frames - 1)]


def _simulate_ms(dump: Path) -> float:
    """What a step took without the viewer, leaving out the opening of the PNG."""
    began = time.perf_counter()
    command = [COMMAND, "simulate", str(dump), "-o", str(dump.with_suffix(".png")), "--frame=1"]
    subprocess.run(command, check=True, capture_output=True)
    return 1000 * (time.perf_counter() - began)


def stepping(clips: Clips, frames: int = _FRAMES) -> None:
    """A step to the next frame in the viewer, in a 1080p window of Chromium with no GPU"""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        show("not measured", "it needs chromium")
        return
    clip, dump = clips.video(), clips.folder / "viewed.dmdp"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(viewport=_WINDOW)
        for device in ("dlp4710", "dlp3310"):
            dmdplanes.convert(clip, dump, device=device, frames=frames, force=True)
            simulate_ms = _simulate_ms(dump)
            views = {"the screen": "", "at 800%": "zoom=8", "all planes": "show=planes"}
            with _viewer(dump) as alone, _viewer(dump, "--source", clip) as compared:
                addresses = {name: f"{alone}#{view}" for name, view in views.items()}
                for name, address in (addresses | {"a wipe with its source": compared}).items():
                    steps_ms = _step_ms(page, address, frames)
                    median_ms = statistics.median(steps_ms)
                    show(
                        f"{device}, {name}",
                        f"median {median_ms:.0f} ms",
                        f"worst {max(steps_ms):.0f} ms",
                        f"{simulate_ms / median_ms:.1f}x `simulate` to a PNG",
                    )
    dump.unlink()
    dump.with_suffix(".png").unlink()
