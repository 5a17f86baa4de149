"""What `design_gains` and `design_switching` return."""

from dataclasses import dataclass

from ..._base import Array
from ..._model import Law, SwitchedSystem
from .certificate import Certificate
from .report import row


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Gains, the law that they are for, and the proof that the two work together.

    `design_gains` and `design_switching` make it. It prints as a report.

    Attributes
    ----------
    gains : (mode, input, state) array
        For the `sign` that was asked for; by default ``u = -K x``.
    law : switching law or None
    system : SwitchedSystem
        The plant under that law.
    certificate : Certificate
        It always holds.

    Examples
    --------
    >>> design = sd.design_gains(sd.reference_example()[0], decay_rate=1)
    >>> controller = sd.PredictorFeedback(design.system, design.gains, dt=0.001)
    >>> design.gains.shape, design.certificate.holds
    ((2, 1, 2), True)
    """

    system: SwitchedSystem
    gains: Array
    certificate: Certificate

    @property
    def law(self) -> Law | None:
        """The law of `system`: None if it has one mode and no law.

        Examples
        --------
        >>> sd.design_switching(sd.reference_example()[0].modes, decay_rate=1).law
        MinQuadratic(matrices=..., hysteresis=0.01)
        """
        return self.system.law

    def __repr__(self) -> str:
        return (
            f"<Design: decay_rate={self.certificate.decay_rate:.4g}, "
            f"largest gain {abs(self.gains).max():.4g}, law={self.law!r}>"
        )

    def __str__(self) -> str:
        rows = [
            row(f"mode {i}", "; ".join(" ".join(f"{k:.5g}" for k in line) for line in K))
            for i, K in enumerate(self.gains)
        ]
        return "\n".join(["Gains:", *rows, str(self.certificate)])
