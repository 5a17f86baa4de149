"""Linear systems with exact delays, as python-control systems."""

from typing import Any, NoReturn

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks as check
from . import algebra, conversions, poles, time_responses
from .formulas import Formula
from .operands import behind, read_delays, read_rational
from .printing import describe
from .realisation import Realisation, pure_delays
from .response import ExactResponse
from .time_responses import Named, with_aliases

_MOST_POLES, _HIGHEST_ORDER = 2000, 200


class LinearSystem(ExactResponse):
    """What a `DelaySystem` and a `SwitchedSystem` of one mode can both do."""

    _formula: Realisation
    _is_system = True
    __iter__: Any = None  # a response unpacks into magnitude, phase and frequency

    def __len__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} has no length")

    def __bool__(self) -> bool:
        return True

    def _result(self, formula: Formula, inputs: Any, outputs: Any) -> "DelaySystem":
        assert isinstance(formula, Realisation)
        return DelaySystem(formula, inputs=inputs, outputs=outputs)

    def _at_rest(self) -> Named:
        """The system for uses in which it stays at zero until an input moves it."""
        labels = self.input_labels, self.output_labels, self.state_labels
        return Named(self._formula, self.sysname, *labels)

    def poles(self, count: int | None = None) -> Any:
        """The rightmost poles, sorted from the right, with none missed.

        As in python-control, a pole counts even if a zero cancels it.

        Parameters
        ----------
        count : int, optional
            A delay in a loop makes infinitely many. By default you get all the unstable
            ones and the dominant few, or all the poles if they are finitely many.

        Examples
        --------
        >>> print(sd.feedback(ct.tf(1, [1, 0]) * sd.delay(1)).poles(2).round(4))
        [-0.3181+1.3372j -0.3181-1.3372j]
        """
        return poles.rightmost(
            self._formula, None if count is None else _whole(count, "count", _MOST_POLES)
        )

    def is_stable(self) -> bool:
        """Whether every pole lies left of the imaginary axis, for all nearby delays too."""
        return not poles.instability(self._formula)

    def zeros(self) -> Any:
        """The zeros, if no delay moves them."""
        system = self._formula
        plain = conversions.behind_input_delays(system)
        if plain is not None:
            return ct.StateSpace(*plain[0].abcd, 0).zeros()
        if self.ninputs != self.noutputs or not conversions.zeros_ignore_delays(system):
            raise NotImplementedError(
                "the zeros of this system depend on its delays, and may be infinitely "
                "many; .pade(order).zeros() gives the slowest"
            )
        gains = Realisation(np.diag(np.exp(-0.7 * system.delays / system.delays.max())))
        return ct.StateSpace(*system.opened.closed_by(gains).abcd, 0).zeros()

    def step_response(
        self,
        timepts: ArrayLike | None = None,
        initial_state: ArrayLike = 0,
        input_indices: Any = None,
        output_indices: Any = None,
        timepts_num: int | None = None,
        transpose: bool = False,
        return_states: bool = False,
        squeeze: bool | None = None,
        **aliases: Any,
    ) -> ct.TimeResponseData:
        """As ``ct.step_response``, from rest. `timepts` may be uneven, or just the end.

        Examples
        --------
        >>> G = sd.DelaySystem(ct.tf(1, [1, 0]), 0.5)
        >>> print(G.step_response([0, 0.5, 2]).outputs.round(9))
        [0.  0.  1.5]
        """
        arguments = with_aliases(locals())
        return time_responses.unit_response(self._at_rest(), "step", **arguments)

    def impulse_response(
        self,
        timepts: ArrayLike | None = None,
        input_indices: Any = None,
        output_indices: Any = None,
        timepts_num: int | None = None,
        transpose: bool = False,
        return_states: bool = False,
        squeeze: bool | None = None,
        **aliases: Any,
    ) -> ct.TimeResponseData:
        """As ``ct.impulse_response``. It warns if impulses reach the output."""
        arguments = with_aliases(locals())
        return time_responses.unit_response(self._at_rest(), "impulse", **arguments)

    def forced_response(
        self,
        timepts: ArrayLike | None = None,
        inputs: ArrayLike = 0,
        initial_state: ArrayLike = 0,
        transpose: bool = False,
        *,
        return_states: bool | None = None,
        squeeze: bool | None = None,
        **aliases: Any,
    ) -> ct.TimeResponseData:
        """As ``ct.forced_response``, from rest: straight lines join the inputs' samples."""
        arguments = with_aliases(locals())
        return time_responses.forced_response(self._at_rest(), **arguments)

    def step_info(
        self,
        timepts: ArrayLike | None = None,
        timepts_num: int | None = None,
        final_output: ArrayLike | None = None,
        *,
        SettlingTimeThreshold: float = 0.02,
        RiseTimeLimits: tuple[float, float] = (0.1, 0.9),
        **aliases: Any,
    ) -> Any:
        """As ``ct.step_info``, read from 10,001 times. An unstable system's are NaN."""
        arguments = with_aliases(locals())
        return time_responses.step_info(self._at_rest(), **arguments)

    def initial_response(self, *args: Any, **options: Any) -> NoReturn:
        """Refused, since a state does not say what is inside the delays."""
        raise NotImplementedError(
            "a system with delays needs more than a state to start from; use "
            "sd.open_loop_response(sd.SwitchedSystem(G), timepts, initial_state=x0)"
        )

    def sample(
        self,
        dt: float,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
        **names: Any,
    ) -> ct.StateSpace:
        """The discrete system under a hold, exact for any delay that is not in a loop.

        ``ct.c2d`` calls this. Each sample in transit is a state.

        Examples
        --------
        >>> sampled = sd.DelaySystem(ct.tf(1, [1, 0]), 0.25).sample(0.1)
        >>> print(ct.step_response(sampled, 0.4).outputs.round(9))
        [0.   0.   0.   0.05 0.15]
        """
        dt, named = check.number(dt, "dt", positive=True), self._at_rest()
        if method != "zoh" or alpha is not None or prewarp_frequency is not None:
            raise ValueError(
                f"method must be 'zoh', which alone is exact with a delay, got {method!r}; "
                "for the others use .pade(order).sample(dt, method)"
            )
        if copy_names:
            names = {"inputs": named.inputs, "outputs": named.outputs} | names
        matrices = conversions.sampled(named.system, dt).abcd
        return ct.StateSpace(*matrices, dt, name=name, remove_useless_states=False, **names)

    def pade(self, order: int) -> ct.StateSpace:
        """A ``ct.StateSpace`` with each delay replaced by Padé's approximation.

        Examples
        --------
        >>> print(sd.delay(2).pade(1).poles())
        [-1.+0.j]
        """
        named = self._at_rest()
        matrices = named.system.pade(_whole(order, "order", _HIGHEST_ORDER)).abcd
        return ct.StateSpace(*matrices, 0, inputs=named.inputs, outputs=named.outputs)


class DelaySystem(LinearSystem):
    """A continuous linear system with exact delays, at its inputs or inside it.

    ``+ - * / **``, ``G[i, j]``, `feedback` and `append` join it with others, with numbers,
    arrays, ``ct.tf`` and ``ct.ss``, and give a `DelaySystem` again. As in python-control,
    a number is added to every entry, so write ``np.eye(2) + L`` for a matrix. An improper
    factor, such as an ideal PID, is fine if the product is proper. ``G(s)`` is the gain at
    a complex s.

    Parameters
    ----------
    system : control.TransferFunction or control.StateSpace
        Or a number, a matrix, another `DelaySystem`, or a `SwitchedSystem` of one mode.
    delay : float, (input,) array or (output, input) array
        One for all inputs, one for each, or one for each entry.
    name : str, optional
    inputs, outputs : list of str, optional
        By default, the names that `system` gives its signals.

    Examples
    --------
    >>> G = sd.DelaySystem(ct.tf(2, [10, 1]), delay=3, name="tank")
    >>> print(G)
    <DelaySystem>: tank
    Inputs (1): ['u[0]']
    Outputs (1): ['y[0]']
    Delays (1): [3]
    <BLANKLINE>
      0.2 exp(-3 s)
      -------------
         s + 0.1
    >>> ct.feedback(2 * G).is_stable(), ct.feedback(3 * G).is_stable()
    (True, False)
    """

    def __init__(
        self,
        system: Any,
        delay: ArrayLike = 0,
        *,
        name: str | None = None,
        inputs: Any = None,
        outputs: Any = None,
    ) -> None:
        given = realisation_of(system, "system")
        formula = behind(given, delay)
        check.at_most(
            formula.ninner, 4 * check.MAX_STATES, "states and delays", "reduce the model"
        )
        formula.matrix.flags.writeable = formula.delays.flags.writeable = False
        states = formula.nstates
        if isinstance(system, ct.InputOutputSystem):
            inputs, outputs = inputs or system.input_labels, outputs or system.output_labels
            if name is None and system.name and not system.name.startswith("sys["):
                name = system.name.replace(".", ",")
            if system.nstates == states and not given.delays.size:
                states = system.state_labels
        super().__init__(formula, name=name, inputs=inputs, outputs=outputs, states=states)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"DelaySystem is immutable: make a new one to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def update_names(self, **names: Any) -> None:
        """Rename the system or its signals, as ``ct.series(..., name=...)`` does."""
        renamed = ct.InputOutputSystem(**self._names(), states=self.state_labels)
        renamed.update_names(**names)
        self.__dict__.update(vars(renamed), dt=0)

    def __str__(self) -> str:
        header = ct.InputOutputSystem.__str__(self).splitlines()[:3]
        return "\n".join(
            [*header, describe(self._formula, self.input_labels, self.output_labels)]
        )

    __repr__ = __str__


def realisation_of(system: Any, name: str) -> Realisation:
    """The realisation of anything that a `DelaySystem` can be made of."""
    if isinstance(system, Realisation):
        return system
    if not isinstance(system, ExactResponse):
        return algebra.proper(read_rational(system, name))
    if not isinstance(system._formula, Realisation):
        raise ValueError(
            f"{name} is the response of a sampled loop, or one that would predict or is "
            "improper, so no continuous system has it; build the system from its parts"
        )
    return system._formula


def delay(tau: ArrayLike) -> DelaySystem:
    """A pure delay, ``exp(-s tau)``, or for a list a diagonal of them.

    Examples
    --------
    >>> G = ct.tf(2, [10, 1]) * sd.delay(3)
    >>> print(G.step_response([0, 3, 13]).outputs.round(4))
    [0.     0.     1.2642]
    """
    delays = read_delays(tau, "tau")
    if not (delays.size and check.is_flat(delays)):
        raise ValueError(
            f"tau must be a number or a list, got shape {delays.shape}; for a delay on "
            "each entry of a matrix, use DelaySystem(system, delay=matrix)"
        )
    return DelaySystem(pure_delays(delays.ravel()))


def feedback(forward: Any, backward: Any = 1, sign: float = -1) -> Any:
    """The closed loop of any two systems, with or without delays.

    Parameters
    ----------
    forward, backward : DelaySystem, tf, ss, number or matrix
        Either may also be a `SwitchedSystem` of one mode. One with a single input and
        output, such as a number, acts on each signal of a square partner.
    sign : float
        -1 for negative feedback, and 1 for positive.

    Returns
    -------
    DelaySystem
        Or a frequency response, if one of the two is that.

    Examples
    --------
    >>> L = ct.tf(1, [1, 1]) * sd.delay(1)
    >>> print(sd.feedback(1, L).dcgain())
    0.5
    """
    if not any(isinstance(each, ExactResponse) for each in (forward, backward)):
        forward = DelaySystem(forward)
    ours = forward if isinstance(forward, ExactResponse) else backward
    return ours._close(forward, backward, sign)


def _whole(value: Any, name: str, most: int) -> int:
    number = check.number(value, name, positive=True)
    if number % 1 or number > most:
        raise ValueError(f"{name} must be a whole number from 1 to {most}, got {value!r}")
    return int(number)
