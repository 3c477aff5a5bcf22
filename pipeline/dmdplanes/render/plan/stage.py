"""What all stages have in common."""

import re
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Stage:
    """One step on a frame's way to the mirrors, as the tables that it needs.

    Its fields are whole numbers, tuples of them, or arrays. Each backend has one function for it:
    in backends/reference_stages.py, kernels/cpu/stages.cpp and kernels/cuda/stages.cu. They find
    it by `kind`. The CPU reads its fields by name, and CUDA gets them as a struct, in order.
    """

    @property
    def kind(self) -> str:
        """The class's name in snake case."""
        return re.sub(r"(?<=.)([A-Z])", r"_\1", type(self).__name__).lower()
