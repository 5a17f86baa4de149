"""The example of the paper."""

import control as ct
import numpy as np

from .._base import Array
from .laws import MaxQuadratic
from .system import SwitchedSystem


def reference_example(
    delay: float = 1.0, hysteresis: float = 0.01
) -> tuple[SwitchedSystem, Array]:
    """The two unstable modes, the law and the gains of the paper's example.

    The paper starts it from ``[2, -1]`` and samples every 0.001 s.

    Returns
    -------
    system : SwitchedSystem
    gains : (2, 1, 2) array
        For ``u = -K x``, so the negatives of the printed ones.

    References
    ----------
    A. Katsanikakis, N. Bekiaris-Liberis and D. Bresch-Pietri, "Predictor-Feedback
    Stabilization of Linear Switched Systems with State-Dependent Switching and Input
    Delay".

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> system.delay, gains.shape
    (1.0, (2, 1, 2))
    """
    modes = [
        ct.ss([[2.5, -1], [1.5, 1.3]], [[1], [0]], np.eye(2), 0, dt=0),
        ct.ss([[0.1, -3], [1.7, 0.17]], [[0], [1]], np.eye(2), 0, dt=0),
    ]
    forms = [[[2.4764, -1.0101], [-1.0101, 0.7256]], [[1.3121, 0.6749], [0.6749, 1.3572]]]
    gains = np.array([[[5.6238, 6.6582]], [[-2.4007, 2.2096]]])
    return SwitchedSystem(modes, MaxQuadratic(forms, hysteresis), delay), gains
