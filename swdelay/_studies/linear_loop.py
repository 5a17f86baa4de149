"""The sampled linear loop, which lives in `_control`."""

from .._control.linear_loop import LinearLoop

__all__ = ["LinearLoop"]
