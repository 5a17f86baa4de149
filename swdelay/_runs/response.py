"""The result of a run."""

from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np

from .._base import Array, Indices
from .._engine import Switching
from .._model import SwitchedSystem
from . import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Run(NamedTuple):
    """What a simulation computed, with one row per time point."""

    times: Array
    states: Array
    commands: Array
    arriving: Array  # U(t - delay)
    predictions: Array | None
    switching: Switching  # its times count from times[0], and may run past the last
    disturbance: Array | float = 0.0  # adds to what arrives
    dt: float | None = None  # of a sampled loop
    ideal: bool = False  # the commands are continuous feedback, and not held


class SwitchedResponse(ct.TimeResponseData):
    """A ``ct.TimeResponseData`` that also knows its modes.

    The ``*_response`` functions make it.

    Attributes
    ----------
    time : (time,) array
    states, outputs, inputs : (signal, time) arrays
        Also indexed by name. `inputs` is the command U(t), before the delay. As in
        python-control, inputs and outputs are flat if there is one of each.
    modes : (time,) array
        The mode from each time on; in a slide, the one that was being entered.
    switch_times : (switch,) array
        Every change of mode, also between the time points.
    sliding_intervals : (slide, 2) array
        When each slide starts and stops.
    predicted_states : (state, time) array or None
        The state that the command was computed from; None in an open loop.
    success : bool
    message : str or None
        Why the run ended early.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> response = sd.ideal_response(system, gains, [0, 1, 2], [2, -1])
    >>> response.states.shape, response.modes.tolist()
    ((2, 3), [0, 1, 0])
    """

    def __init__(self, system: SwitchedSystem, run: Run, message: str | None) -> None:
        start, elapsed = run.times[0], run.times - run.times[0]
        # A run that stopped keeps its last switches: they show what went wrong.
        end = elapsed[-1] if message is None else max(elapsed[-1], run.switching.times[-1])
        within = run.switching.times <= end
        switching = Switching(*(column[within] for column in run.switching))
        modes = switching.modes_at(elapsed)
        outputs = per_mode_product(system._C, modes, run.states)
        if system._D.any():
            outputs += per_mode_product(system._D, modes, run.arriving + run.disturbance)
        super().__init__(
            run.times,
            outputs.T,
            run.states.T,
            run.commands.T,
            state_labels=system._labels["states"],
            input_labels=system._labels["inputs"],
            output_labels=system._labels["outputs"],
            sysname=system.name or "switched system",
            success=message is None,
            message=message,
        )
        changes, self._mode_sequence = switching.changes()
        self.modes = modes
        self.switch_times = start + changes
        self.sliding_intervals = start + switching.slides(end)
        self.predicted_states = None if run.predictions is None else run.predictions.T
        self._system, self._arriving = system, run.arriving
        self._dt, self._ideal = run.dt, run.ideal

    def __repr__(self) -> str:
        ending = "" if self.success else f"; stopped: {self.message}"
        return (
            f"<SwitchedResponse: {len(self.t)} points from t = {self.t[0]:g} to "
            f"{self.t[-1]:g}, {len(self.switch_times)} switches{ending}>"
        )

    def plot(self, ax: Any = None, *, label: str | None = None, **style: Any) -> Any:
        """Draw the states above the command. Returns the two axes.

        Pass those as `ax` to overlay another run, with a `label` to tell them apart.
        Other keywords style the lines. ``ct.time_response_plot`` draws the outputs.

        Examples
        --------
        >>> system, gains = sd.reference_example()
        >>> ax = sd.ideal_response(system, gains, 5, [2, -1]).plot(label="far")
        >>> ax = sd.ideal_response(system, gains, 5, [1, 0]).plot(ax, label="near")
        """
        return plots.plot_signals(self, ax, label, style)

    def plot_modes(
        self, ax: "Axes | None" = None, *, label: str | None = None, **style: Any
    ) -> "Axes":
        """Draw the switching signal, its instants and its slides. Returns the axes.

        Examples
        --------
        >>> ax = sd.ideal_response(*sd.reference_example(), 5, [2, -1]).plot_modes()
        """
        return plots.plot_modes(self, ax, label, style)

    def plot_phase(
        self,
        ax: "Axes | None" = None,
        *,
        states: tuple[int | str, int | str] = (0, 1),
        label: str | None = None,
        **style: Any,
    ) -> "Axes":
        """Draw two states, by index or name, over the law's regions. Returns the axes.

        The hysteresis band is grey. With more than two states, the regions are those
        of the plane in which the others are zero.

        Examples
        --------
        >>> ax = sd.ideal_response(*sd.reference_example(), 5, [2, -1]).plot_phase()
        """
        return plots.plot_phase(self, ax, states, label, style)


def per_mode_product(matrices: Array, modes: Indices, rows: Array) -> Array:
    """matrices[modes[k]] @ rows[k] for every k, without a matrix per row."""
    if (matrices == matrices[0]).all():
        return np.einsum("ij,kj->ki", matrices[0], rows)
    product = np.empty((len(rows), matrices.shape[1]))
    for mode, matrix in enumerate(matrices):
        active = modes == mode
        product[active] = rows[active] @ matrix.T
    return product
