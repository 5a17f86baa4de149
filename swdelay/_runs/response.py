"""The result of a run."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct

from .._base import Array, Indices
from .._engine import Switching
from .._model import SwitchedSystem, system_parts
from .panels import Curve, arrange, curves, plot_panels
from .plots import plot_modes, plot_phase

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Run(NamedTuple):
    """What a simulation computed, with one row per time point."""

    times: Array
    states: Array
    outputs: Array
    modes: Indices
    switching: Switching  # its times count from times[0], and may run past the last
    commands: Array
    arriving: Array  # U(t - delay)
    predictions: Array | None = None
    estimates: Array | None = None  # of the state, and then of the loads
    references: Array | None = None
    tracked: Sequence[int] = ()  # the outputs that the references are for
    model_labels: Sequence[str] | None = None  # of the states that are predicted
    dt: float | None = None  # of a sampled loop
    ideal: bool = False  # the commands are continuous feedback
    held: bool = True  # the commands are constant from one time to the next
    solver: str = "exact"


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
        The state that the command was computed from; None in an open loop. It is
        indexed, transposed and squeezed as `states` is.
    estimated_states : (state, time) array or None
        Likewise, the observer's estimate at the last tick.
    references : (tracked, time) array or None
        The set points, shaped as `outputs` is.
    solver : str
        ``"approximate"`` if a nonlinear mode could only be sampled, else ``"exact"``.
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
        labels = system_parts(system).labels
        start, span = run.times[0], run.times[-1] - run.times[0]
        # A run that stopped keeps its last switches: they show what went wrong.
        self.solver = run.solver
        end = span if message is None else max(span, run.switching.times[-1])
        within = run.switching.times <= end
        switching = Switching(*(column[within] for column in run.switching))
        arrays = run.times, run.outputs.T, run.states.T, run.commands.T
        super().__init__(
            *(array[..., :2] for array in arrays),  # it would copy the whole of them
            state_labels=labels["states"],
            input_labels=labels["inputs"],
            output_labels=labels["outputs"],
            sysname=system.name or "switched system",
            success=message is None,
            message=message,
        )
        self.t, self.y, self.x, self.u = arrays
        changes, self._mode_sequence = switching.changes()
        self.modes = run.modes
        self.switch_times = start + changes
        self.sliding_intervals = start + switching.slides(end)
        self._predictions, self._estimates, self._references = (
            None if rows is None else rows.T
            for rows in (run.predictions, run.estimates, run.references)
        )
        self._tracked = [self.output_labels[k] for k in run.tracked]
        self._model_labels = list(run.model_labels or labels["states"])
        self._system, self._arriving = system, run.arriving
        self._dt, self._ideal, self._held = run.dt, run.ideal, run.held

    def __repr__(self) -> str:
        ending = "" if self.success else f"; stopped: {self.message}"
        return (
            f"<SwitchedResponse: {len(self.t)} points from t = {self.t[0]:g} to "
            f"{self.t[-1]:g}, {len(self.switch_times)} switches{ending}>"
        )

    @property
    def predicted_states(self) -> Array | None:
        """The state that each command was computed from; None in an open loop."""
        return self._like_states(self._predictions)

    @property
    def estimated_states(self) -> Array | None:
        """The observer's estimate at each time's last tick; None with no observer."""
        if self._estimates is None:
            return None
        return self._like_states(self._estimates[: len(self._model_labels)])

    @property
    def references(self) -> Array | None:
        """The set point of each tracked output; None with no set point."""
        if self._references is None:
            return None
        twin = copy(self)
        twin.y, twin.output_labels = self._references, self._tracked
        return twin.outputs

    def _like_states(self, values: Array | None) -> Array | None:
        """A (state, time) array, named, transposed and squeezed as the states are."""
        if values is None:
            return None
        twin = copy(self)
        twin.x, twin.state_labels = values, self._model_labels
        return twin.states

    def _curves(self) -> dict[str, list[Curve]]:
        """Every signal that can be drawn or tabled, by group."""
        groups = {
            "outputs": curves(self.output_labels, self.y),
            "states": curves(self.state_labels or [], self.x),
            "inputs": curves(self.input_labels, self.u, held=self._held),
        }
        loads = [f"{name} load" for name in self.input_labels]
        for group, word, names, rows in (
            ("references", "reference", self._tracked, self._references),
            ("predicted_states", "predicted", self._model_labels, self._predictions),
            ("estimated_states", "estimated", self._model_labels + loads, self._estimates),
        ):
            groups[group] = [
                Curve(f"{name} {word}", row, word == "reference", beside=name)
                for name, row in zip(names, () if rows is None else rows, strict=False)
            ]
        return groups

    def to_pandas(self) -> Any:
        """A table with a row for each time and a column for each signal.

        After python-control's columns come the predictions, such as
        ``"x[0] predicted"``, and ``"mode"`` (``"mode_"`` if a signal has that name). A
        signal named ``"time"`` gets the column ``"time_"``.

        Examples
        --------
        >>> table = sd.ideal_response(*sd.reference_example(), [0, 1], [2, -1]).to_pandas()
        >>> table["mode"].tolist()
        [0, 1]
        """
        table = super().to_pandas()
        columns = {
            curve.name: curve.values
            for group in self._curves().values()
            for curve in group
            if curve.name not in table
        }
        if "time" in self.input_labels + self.output_labels + (self.state_labels or []):
            columns["time_"], table["time"] = table["time"].to_numpy().copy(), self.t
        mode = "mode_" if "mode" in table else "mode"
        return table.join(type(table)(columns | {mode: self.modes}))

    def plot(
        self,
        ax: Any = None,
        *,
        signals: str | Sequence[str] | None = None,
        plot_inputs: bool | str | None = True,
        label: str | None = None,
        title: str | None = None,
        **style: Any,
    ) -> Any:
        """Draw the outputs above the command. Returns the array of axes.

        Outputs that are just the states are drawn under the states' names. Set points
        are drawn beside the outputs. So is an observer's estimate of each state that is
        also an output, unless the run has a `label`.

        Parameters
        ----------
        ax : axes, optional
            What an earlier call returned, to overlay this run on it.
        signals : str or list of str, optional
            What to draw: names of signals, or the groups ``"outputs"``, ``"states"``,
            ``"references"``, ``"estimated_states"`` and ``"predicted_states"``.
            Name inputs to draw only those below.
        plot_inputs : bool or "overlay"
            False leaves the command out, and ``"overlay"`` draws it among the other
            signals. Either way there is one axes.
        label : str, optional
            Tells this run from the others in the legend.
        title : str, optional
        **style
            Properties of the lines, such as ``color``.

        Examples
        --------
        >>> system, gains = sd.reference_example()
        >>> ax = sd.ideal_response(system, gains, 5, [2, -1]).plot(label="far")
        >>> near = sd.ideal_response(system, gains, 5, [1, 0])
        >>> ax = near.plot(ax, label="near")
        >>> ax = near.plot(signals=["x[0]", "x[0] predicted"], plot_inputs=False)
        """
        groups = self._curves()
        if label and signals is None:  # it is compared with other runs
            del groups["estimated_states"]
        panels = arrange(groups, signals, plot_inputs)
        return plot_panels(self.t, panels, ax, label=label, title=title, style=style)

    def plot_modes(
        self,
        ax: "Axes | None" = None,
        *,
        label: str | None = None,
        title: str | None = None,
        **style: Any,
    ) -> "Axes":
        """Draw the switching signal, its instants and its slides. Returns the axes.

        Examples
        --------
        >>> ax = sd.ideal_response(*sd.reference_example(), 5, [2, -1]).plot_modes()
        """
        return plot_modes(
            self.t,
            self.switch_times,
            self._mode_sequence,
            self.sliding_intervals,
            self._system.nmodes,
            ax,
            label=label,
            title=title,
            style=style,
        )

    def plot_phase(
        self,
        ax: "Axes | None" = None,
        *,
        states: tuple[int | str, int | str] = (0, 1),
        label: str | None = None,
        title: str | None = None,
        **style: Any,
    ) -> "Axes":
        """Draw two states, by index or name, over the law's regions. Returns the axes.

        The hysteresis band is grey. With more than two states, the regions are those
        of the plane in which the others are zero.

        Examples
        --------
        >>> ax = sd.ideal_response(*sd.reference_example(), 5, [2, -1]).plot_phase()
        """
        return plot_phase(
            self.x,
            self.state_labels,
            self._system.law,
            ax,
            states=states,
            label=label,
            title=title,
            style=style,
        )


class RunDetails(NamedTuple):
    """What studies and proofs need of a response, in shapes that no option changes."""

    system: SwitchedSystem
    dt: float | None  # of a sampled loop
    ideal: bool  # the commands are continuous feedback
    predictions: Array | None  # (state, time)
    arriving: Array  # (time, input): U(t - delay)
    mode_sequence: Indices  # before, between and after the switches


def run_details(response: SwitchedResponse) -> RunDetails:
    """What the other layers may read of a response, beyond its public attributes."""
    return RunDetails(
        response._system,
        response._dt,
        response._ideal,
        response._predictions,
        response._arriving,
        response._mode_sequence,
    )
