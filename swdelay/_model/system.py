"""The plant: linear modes, a switching law and an input delay."""

from collections.abc import Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any, cast

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Frozen
from .._base import checks as check
from .._engine import Dynamics
from .._linear import realise
from .iosystem import PlantIOSystem, SampledPlant
from .laws import Law, OneMode
from .parts import Labels, SystemParts
from .python_control import PythonControlSystem, delays_taken_out

_SIGNALS = {"states": "state_labels", "inputs": "input_labels", "outputs": "output_labels"}


class SwitchedSystem(Frozen, PythonControlSystem):
    """``dX/dt = A_i X + B_i U(t - delay) + offsets[i]``, with mode i chosen by X.

    The output is ``Y = C_i X + D_i U(t - delay)``, reported `output_delay` late.

    Parameters
    ----------
    modes : list of control.StateSpace
        Continuous-time, with equal sizes and the same state coordinates. A single mode
        needs no list and may be a transfer function or matrix, or a plain gain with
        no states. A transfer function's states are not its outputs, so to start one
        away from rest, write it with ``ct.ss(A, B, C, D)``.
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

    Attributes
    ----------
    modes, law, delay, offsets, name, output_delay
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

    modes: tuple[ct.StateSpace, ...]
    law: Law | None
    delay: Any  # a float, or an array if the inputs' delays differ
    output_delay: float
    offsets: Array
    name: str | None
    nstates: int
    ninputs: int
    noutputs: int
    nmodes: int
    _delays: Array  # (input,)
    _law: Law  # never None
    _A: Array  # (mode, state, state), and likewise below
    _B: Array
    _C: Array
    _D: Array
    _labels: dict[str, list[str]]  # keyed as ct.ss takes them

    def __init__(
        self,
        modes: Sequence[ct.StateSpace] | ct.LTI,
        law: Law | None = None,
        delay: ArrayLike = 0,
        *,
        offsets: ArrayLike | None = None,
        name: str | None = None,
        output_delay: float = 0,
    ) -> None:
        modes, delay = delays_taken_out(modes, delay)
        listed = state_spaces(modes)
        count, first = len(listed), listed[0]
        _check_law(law, count, first.nstates)
        if name is not None:
            check.instance(name, str, "name")
        if offsets is None or (np.isscalar(offsets) and offsets == 0):
            offsets = np.zeros(first.nstates)
        delays = _read_delays(delay, first.ninputs)
        self._set(
            law=law,
            _law=law or OneMode(first.nstates),
            delay=delays if np.ptp(delays) else float(delays[0]),
            output_delay=check.number(output_delay, "output_delay"),
            _delays=delays,
            offsets=check.per_mode(offsets, (count, 1, first.nstates), "offsets")[:, 0],
            name=name,
            nstates=first.nstates,
            ninputs=first.ninputs,
            noutputs=first.noutputs,
            nmodes=count,
            _labels={kind: _shared_labels(listed, kind) for kind in _SIGNALS},
        )
        for letter in "ABCD":
            stack = [
                check.array(getattr(mode, letter), f"modes: {letter} of mode {i}")
                for i, mode in enumerate(listed)
            ]
            self._set(**{f"_{letter}": np.array(stack)})
        copies = _make_modes(self._matrices(), self._labels, [m.name for m in listed])
        for mode in copies:
            for letter in "ABCD":
                getattr(mode, letter).flags.writeable = False
        self._set(modes=tuple(copies))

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
        plant = SampledPlant(
            self._dynamics,
            self._law,
            self._C,
            self._D,
            self._delays,
            self.output_delay,
            check.number(dt, "dt", positive=True),
        )
        return PlantIOSystem(plant, self._labels, self.name if name is None else name)

    @cached_property
    def _parts(self) -> SystemParts:
        matrices = self._A, self._B, self._C, self._D
        labels = cast(Labels, self._labels)
        return SystemParts(
            *matrices, self.offsets, self._delays, self.output_delay, self._law, labels
        )

    @property
    def _round_trips(self) -> Array:
        """For each input, the time from a command to its first effect on a reading."""
        return self._delays + self.output_delay

    @cached_property
    def _dynamics(self) -> Dynamics:
        return self._parts.dynamics

    def _matrices(self) -> list[tuple[Array, ...]]:
        return list(zip(self._A, self._B, self._C, self._D, strict=True))

    def _arguments(self) -> dict[str, Any]:
        names = "modes", "law", "delay", "offsets", "name", "output_delay"
        return {name: getattr(self, name) for name in names}

    def __reduce__(self) -> tuple[Any, ...]:
        # A ct.StateSpace holds lambdas, which do not pickle.
        arguments = self._arguments()
        names = [mode.name for mode in arguments.pop("modes")]
        return partial(_rebuild, **arguments), (self._matrices(), self._labels, names)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        delay = self.delay.tolist() if np.ndim(self.delay) else f"{self.delay:g}"
        late = f", output_delay={self.output_delay:g}" if self.output_delay else ""
        return (
            f"<SwitchedSystem{name}: nmodes={self.nmodes}, nstates={self.nstates}, "
            f"ninputs={self.ninputs}, delay={delay}{late}, law={self.law!r}>"
        )


def system_parts(system: SwitchedSystem) -> SystemParts:
    """What the other layers may read of a system."""
    return system._parts


def check_system(value: Any, name: str = "system") -> None:
    """Refuse anything but a SwitchedSystem."""
    mend = "wrap the modes as SwitchedSystem(modes, law, delay)"
    check.instance(value, SwitchedSystem, name, mend)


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
    delays = check.array(delay, "delay")
    if delays.size != 1 and (delays.size != ninputs or not check.is_flat(delays)):
        raise ValueError(
            f"delay must be one number, or one for each of the {ninputs} inputs, got "
            f"shape {delays.shape}"
        )
    return np.full(ninputs, [check.number(each, "delay") for each in delays.ravel()])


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
    return x, system._law._select(x, mode)


def _make_modes(
    matrices: list[tuple[Array, ...]],
    labels: dict[str, list[str]],
    names: list[str],
) -> list[ct.StateSpace]:
    return [
        ct.StateSpace(*abcd, 0, name=name, remove_useless_states=False, **labels)
        for abcd, name in zip(matrices, names, strict=True)
    ]


def _rebuild(*modes: Any, **arguments: Any) -> SwitchedSystem:
    return SwitchedSystem(_make_modes(*modes), **arguments)


def state_spaces(modes: Any) -> list[ct.StateSpace]:
    if isinstance(modes, ct.InputOutputSystem):
        modes = [modes]
    listed = check.items(modes, "modes", "one ct.StateSpace for each mode")
    check.at_most(len(listed), check.MAX_MODES, "modes", "merge some")
    for i, mode in enumerate(listed):
        if isinstance(mode, ct.TransferFunction):
            if len(listed) > 1:
                raise TypeError(
                    f"modes: mode {i} is a transfer function, and the states of several "
                    "transfer functions share no coordinates; write every mode with "
                    "ct.ss(A, B, C, D) in the same states"
                )
            _check_continuous(mode, i)
            listed[i] = mode = realise(mode, "modes: the transfer function")
        check.instance(mode, ct.StateSpace, f"modes: mode {i}", "use ct.ss(A, B, C, D)")
        _check_continuous(mode, i)
        for kind in _SIGNALS:
            size, expected = getattr(mode, f"n{kind}"), getattr(listed[0], f"n{kind}")
            needed = kind != "states" or len(listed) > 1  # a law needs states to read
            if size != expected or (size == 0 and needed):
                wanted = f"{expected} {kind} like mode 0" if i else f"some {kind}"
                raise ValueError(f"modes: mode {i} must have {wanted}, got {size}")
    check.at_most(listed[0].nstates, check.MAX_STATES, "modes: states", "reduce the model")
    return listed


def _check_continuous(mode: ct.LTI, index: int) -> None:
    if mode.isdtime(strict=True):
        inherited = mode.dt == ct.config.defaults["control.default_dt"]
        raise ValueError(
            f"modes: mode {index} must be continuous-time, because switches and delays "
            f"fall between samples, got dt={mode.dt}; give the sample time to the "
            "controller"
            + (", and the mode dt=0 to override control.default_dt" if inherited else "")
        )


def _shared_labels(modes: list[ct.StateSpace], kind: str) -> list[str]:
    """The names that the modes give a kind of signal; modes that name it must agree."""
    labels = [getattr(mode, _SIGNALS[kind]) for mode in modes]
    letter = {"states": "x", "inputs": "u", "outputs": "y"}[kind]
    default = [f"{letter}[{k}]" for k in range(len(labels[0]))]
    named = [(i, names) for i, names in enumerate(labels) if names != default]
    for i, names in named:
        if names != named[0][1]:
            raise ValueError(
                f"modes: mode {i} must name its {kind} {named[0][1]} like mode "
                f"{named[0][0]}, got {names}; all modes share the same signals"
            )
    return list(named[0][1]) if named else default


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
