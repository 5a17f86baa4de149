"""The plant: its modes, a switching law and an input delay."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Frozen
from .._base import checks as check
from .._linear import DelaySystem
from .disturbances import read_disturbances
from .iosystem import PlantIOSystem, SampledPlant
from .laws import Law, OneMode
from .linearization import read_points, tangents
from .modes import (
    are_linear,
    own_copies,
    packed,
    read_modes,
    shared_labels,
    stacked,
    unpacked,
)
from .nonlinear import NonlinearModes
from .parts import SystemParts, nonlinear_refusal
from .python_control import PythonControlSystem, delays_taken_out


class SwitchedSystem(Frozen, PythonControlSystem):
    """``dX/dt = A_i X + B_i U(t - delay) + offsets[i]``, with mode i chosen by X.

    The output is ``Y = C_i X + D_i U(t - delay)``, reported `output_delay` late.

    Parameters
    ----------
    modes : list of control.StateSpace or control.NonlinearIOSystem
        Continuous-time, with equal sizes and the same state coordinates. A single mode
        needs no list and may be a transfer function or matrix, or a plain gain with
        no states. A transfer function's states are not its outputs, so to start one
        away from rest, write it with ``ct.ss(A, B, C, D)``. With a ``ct.nlsys`` among
        them the system is a true plant only; `linearize` gives a controller's model.
    law : switching law, optional
        For example `MaxQuadratic` or `Threshold`. One mode needs none.
    delay : float or (input,) array
        One for all inputs, or one for each.
    offsets : (mode, state) array, optional
        A constant term for each mode.
    name : str, optional
    output_delay : float
        The sensors report this late, to a response's outputs and to a controller.
        Until then they report the initial state.
    disturbances : list of str or int
        The modes' inputs that are no commands, such as a wind. They act with no delay,
        and are zero unless a run gives them. Gains, delays, limits and `ninputs` leave
        them out.
    output_offsets : (mode, output) array, optional
        A constant term in each mode's output.

    Attributes
    ----------
    modes, law, delay, offsets, name, output_delay, disturbances, output_offsets
        As above, cleaned. `delay` is one number if all inputs share it. The modes leave
        the delay out: for margins, take the system itself or `frequency_response`.
    nstates, ninputs, noutputs, nmodes : int

    Examples
    --------
    >>> modes = [ct.ss(-1, 1, 1, 0), ct.ss(2, 1, 1, 0)]
    >>> system = sd.SwitchedSystem(modes, sd.Threshold(1, 0.5), delay=0.3)
    >>> system.nmodes, system.replace(delay=2).delay
    (2, 2.0)
    """

    modes: tuple[ct.NonlinearIOSystem, ...]  # each a ct.StateSpace, if it is linear
    law: Law | None
    delay: Any  # a float, or an array if the inputs' delays differ
    output_delay: float
    offsets: Array
    name: str | None
    disturbances: tuple[str, ...]
    output_offsets: Array
    nstates: int
    ninputs: int
    noutputs: int
    nmodes: int
    _parts: SystemParts

    def __init__(
        self,
        modes: Sequence[ct.NonlinearIOSystem] | ct.InputOutputSystem,
        law: Law | None = None,
        delay: ArrayLike = 0,
        *,
        offsets: ArrayLike | None = None,
        name: str | None = None,
        output_delay: float = 0,
        disturbances: str | int | Sequence[str | int] = (),
        output_offsets: ArrayLike | None = None,
    ) -> None:
        modes, delay = delays_taken_out(modes, delay, disturbances)
        listed = read_modes(modes)
        count, first, labels = len(listed), listed[0], shared_labels(listed)
        _check_law(law, count, first.nstates)
        if name is not None:
            check.instance(name, str, "name")
        inputs = labels["inputs"]
        disturbing = read_disturbances(disturbances, inputs)
        commands = [k for k in range(len(inputs)) if k not in disturbing]
        copies, order = own_copies(listed, labels), commands + disturbing
        parts = SystemParts(
            stacked(copies, order) if are_linear(copies) else NonlinearModes(copies, order),
            _read_offsets(offsets, count, first.nstates, "offsets"),
            _read_offsets(output_offsets, count, first.noutputs, "output_offsets"),
            _read_delays(delay, len(commands)),
            check.number(output_delay, "output_delay"),
            law or OneMode(first.nstates),
            labels | {"inputs": [inputs[k] for k in commands]},
            [inputs[k] for k in disturbing],
        )
        self._set(
            _parts=parts,
            modes=tuple(copies),
            law=law,
            delay=parts.delays if np.ptp(parts.delays) else float(parts.delays[0]),
            offsets=parts.offsets,
            name=name,
            output_delay=parts.output_delay,
            disturbances=tuple(parts.disturbances),
            output_offsets=parts.output_offsets,
            nstates=first.nstates,
            ninputs=len(commands),
            noutputs=first.noutputs,
            nmodes=count,
        )

    def replace(self, **changes: Any) -> "SwitchedSystem":
        """A copy with some constructor arguments changed.

        Examples
        --------
        >>> sd.reference_example()[0].replace(delay=5).delay
        5.0
        """
        return SwitchedSystem(**(self._arguments() | changes))

    def to_iosystem(self, dt: float, *, name: str | None = None) -> ct.NonlinearIOSystem:
        """The plant under inputs held for `dt`, as an exact discrete-time system.

        Its inputs are the commands and then the disturbances.
        Its outputs are Y, the state and ``mode``. Its states are X, the mode plus one
        (0 lets the law choose) and the inputs in transit, oldest first. With an
        `output_delay` all outputs are late, and more states follow, which are zero at
        rest. ``ct.linearize`` gives the sampled model of the present mode.

        Parameters
        ----------
        dt : float
        name : str, optional
            By default, the system's.

        Examples
        --------
        >>> plant = sd.SwitchedSystem(ct.tf(1, [1, 0]), delay=0.25).to_iosystem(0.1)
        >>> print(ct.input_output_response(plant, np.arange(4) / 10, 1).outputs[0].round(9))
        [0.   0.   0.   0.05]
        """
        plant = SampledPlant(self._parts, check.number(dt, "dt", positive=True))
        return PlantIOSystem(plant, self.name if name is None else name)

    def linearize(self, state: ArrayLike, inputs: Any = 0) -> "SwitchedSystem":
        """The affine system that matches this one near a point: a controller's model.

        It has the same law, delays, names and units. The origin is not moved: the constant
        terms go into `offsets` and `output_offsets`, so the point need not be one of rest.

        Parameters
        ----------
        state : (state,) or (mode, state) array
            One point, or one for each mode.
        inputs : (input,) or (mode, input) array, or dict
            Likewise. A dict gives commands and disturbances by name; the others are zero.

        Examples
        --------
        >>> drag = ct.nlsys(lambda t, x, u, params: u - x**2, states=1, inputs=1)
        >>> model = sd.SwitchedSystem(drag, delay=0.7).linearize(state=3, inputs=9)
        >>> model.modes[0].A, model.offsets
        (array([[-6.]]), array([[9.]]))
        """
        parts = self._parts
        points = read_points(parts, state, inputs)
        if not isinstance(parts.modes, NonlinearModes):
            return self
        labels = shared_labels(list(self.modes))
        return self.replace(**tangents(parts, parts.modes, points, labels))

    def _arguments(self) -> dict[str, Any]:
        names = "modes", "law", "delay", "offsets", "name", "output_delay"
        more = "disturbances", "output_offsets"
        arguments = {name: getattr(self, name) for name in names + more}
        if not self.output_offsets.any():  # so that replace may change the modes' sizes
            arguments["output_offsets"] = None
        return arguments

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._arguments()
        modes = packed(list(arguments.pop("modes")))
        return partial(_rebuild, **arguments), (modes,)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        delay = self.delay.tolist() if np.ndim(self.delay) else f"{self.delay:g}"
        late = f", output_delay={self.output_delay:g}" if self.output_delay else ""
        if not self._parts.is_linear:
            name += ", nonlinear"
        if self.disturbances:
            late += f", disturbances={list(self.disturbances)}"
        return (
            f"<SwitchedSystem{name}: nmodes={self.nmodes}, nstates={self.nstates}, "
            f"ninputs={self.ninputs}, delay={delay}{late}, law={self.law!r}>"
        )


def system_parts(system: SwitchedSystem) -> SystemParts:
    """What the other layers may read of a system."""
    return system._parts


def check_system(value: Any, name: str = "system", *, nonlinear: bool = False) -> None:
    """Refuse anything but a SwitchedSystem, and one that is `nonlinear` unless allowed."""
    mend = "wrap the modes as SwitchedSystem(modes, law, delay)"
    if isinstance(value, DelaySystem):
        mend = "make it one with SwitchedSystem(G)"
    check.instance(value, SwitchedSystem, name, mend)
    if not (nonlinear or value._parts.is_linear):
        raise nonlinear_refusal(name)


def check_one_delay(system: SwitchedSystem, who: str, mend: str = "") -> None:
    """Refuse the delays that only a sampled loop or an open one can take."""
    if np.ndim(system.delay):
        raise ValueError(
            f"{who} needs one delay for all inputs, got delay={system.delay.tolist()}; "
            + (mend or "use closed_loop_response, or system.replace(delay=one number)")
        )
    if system.output_delay:
        total = system.delay + system.output_delay
        raise ValueError(
            f"{who} takes no output_delay, got {system.output_delay:g}; "
            + (
                mend
                or f"move it to the input: system.replace(delay={total:g}, output_delay=0)"
            )
        )


def _read_delays(delay: Any, ninputs: int) -> Array:
    delays = check.decimals(delay, "delay")
    if delays.size != 1 and (delays.size != ninputs or not check.is_flat(delays)):
        raise ValueError(
            f"delay must be one number, or one for each of the {ninputs} inputs, got "
            f"shape {delays.shape}"
        )
    delays = np.full(ninputs, [check.number(each, "delay") for each in delays.ravel()])
    delays.flags.writeable = False
    return delays


def _read_offsets(offsets: Any, nmodes: int, size: int, name: str) -> Array:
    if offsets is None or (np.isscalar(offsets) and offsets == 0):
        return np.zeros((nmodes, size))
    return check.per_mode(offsets, (nmodes, 1, size), name)[:, 0]


def check_law(value: Any) -> None:
    """Refuse anything but a switching law."""
    mend = "use a law such as Threshold, or wrap a function as FunctionLaw(f, nmodes)"
    check.instance(value, Law, "law", mend)


def starting_point(
    system: SwitchedSystem, state: ArrayLike, mode: int | None, prefix: str = ""
) -> tuple[Array, int]:
    """A checked state and its mode, coming from `mode` if that is given."""
    x = check.vector(state, system.nstates, prefix + "state")
    if mode is not None:
        mode = check.mode_index(mode, system.nmodes, prefix + "mode")
    return x, system._parts.switching.select(x, mode)


def _rebuild(modes: list[Any], **arguments: Any) -> SwitchedSystem:
    return SwitchedSystem(unpacked(modes), **arguments)


def _check_law(law: Any, nmodes: int, nstates: int) -> None:
    if law is None:
        if nmodes > 1:
            raise ValueError(f"law is needed to choose among {nmodes} modes, got None")
        return
    if isinstance(law, Real | list | tuple | np.ndarray):
        raise TypeError(
            f"law must be a Law, got {law!r:.80}; give a delay by name, as in "
            f"SwitchedSystem(modes, delay={law if isinstance(law, Real) else '...'})"
        )
    check_law(law)
    if law.nmodes != nmodes:
        raise ValueError(f"law must choose among {nmodes} modes, got one for {law.nmodes}")
    if law._nstates not in (None, nstates):
        raise ValueError(f"law must take {nstates} states, got one for {law._nstates}")
