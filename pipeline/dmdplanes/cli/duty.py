from pathlib import Path
from typing import Annotated, Any

import typer

from ..units import duty_text
from .options import Json, render_options, text_option
from .printing import print_json


@render_options()
def duty(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...")],
    options: dict[str, Any],
    output: Annotated[Path | None, text_option("DIR", "Report folder.", "-o", "--output")] = None,
    as_json: Json = False,
) -> None:
    """Work out each mirror's landed duty cycle.

    \b
    Example:
      dmdplanes duty clip.mp4 -o report
    """
    import numpy as np

    from ..duty.estimate import estimate_duty

    result = estimate_duty(inputs, **options)
    if output:
        output.mkdir(exist_ok=True)
        np.save(output / "duty.npy", result.on)
    shares = {"mean_on": result.on.mean(), "min_on": result.on.min(), "max_on": result.on.max()}
    if as_json:
        print_json({"frames": result.frames, "duration_s": result.duration_s, **shares})
    else:
        print(f"mean duty {duty_text(shares['mean_on'])} on/off")
