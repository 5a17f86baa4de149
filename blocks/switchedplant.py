"""dX/dt = A[mode] X + B[mode] u + offsets[mode],  Y = C[mode] X + D[mode] u"""

from typing import Any

import numpy as np
from bdsim.block import ContinuousBlock
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._model import NonlinearModes, SwitchedSystem, check_system, system_parts

from ._adapter import RunState, diagram_of, name_states, state_names
from ._bdsim_solver.plant import PlantOnSolver
from ._common.parameters import Parameter, Parametrised, check_option, port_sizes
from ._common.wiring import connected, downstream, is_line, is_static, read_vector


class SwitchedPlant(PlantOnSolver, Parametrised, ContinuousBlock):
    """A switched system without its delay, for which there is `DelayLine`.

    The input ``u`` has shape (input,). The plant follows its own law and puts out the
    state ``x``, the ``mode`` and the output ``y``; or it takes ``mode`` as a second input
    and puts out only ``x``. Its modes may be nonlinear.
    If the system has named disturbances, a last input,
    ``disturbance``, takes the vector of them.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> plant = bd.SWITCHEDPLANT(sd.reference_example(delay=0)[0], x0=[2, -1])
    >>> bd.connect(bd.STEP(), plant.u)
    """

    nin = 1
    nout = 3

    def __init__(
        self,
        system: SwitchedSystem,
        x0: ArrayLike = 0,
        external_mode: bool = False,
        **blockargs: Any,
    ) -> None:
        """
        :param system: the modes and the law
        :type system: SwitchedSystem
        :param x0: the initial state, defaults to 0
        :type x0: array_like(n), optional
        :param external_mode: take the mode from an input, defaults to False
        :type external_mode: bool, optional
        """
        self.system, self.external_mode, self.x0 = system, external_mode, x0
        inputs = ["u", "mode"] if self.external_mode else ["u"]
        if system.disturbances:
            inputs.append("disturbance")
        outputs = ["x"] if self.external_mode else ["x", "mode", "y"]
        ports = {"nin": len(inputs), "nout": len(outputs)}
        self._names_given = "snames" in blockargs
        names = {
            "inames": inputs,
            "onames": outputs,
            "snames": system_parts(system).labels["states"],
        }
        super().__init__(x0=self.x0, **(ports | names | blockargs))

    @Parameter
    def system(self, value: Any) -> SwitchedSystem:
        check_system(value, nonlinear=True)
        return self._keep("system", value, lambda s: (port_sizes(s), len(s.disturbances)))

    @Parameter
    def x0(self, value: Any) -> Array:
        x0 = check.vector(
            0 if value is None else value, self.system.nstates, "x0", fill=True
        )
        if not self.external_mode:
            system_parts(self.system).switching.select(x0, None)  # refuses a start in a gap
        return x0

    @Parameter
    def external_mode(self, value: Any) -> bool:
        return self._keep(
            "external_mode", check_option(value, (False, True), "external_mode")
        )

    @property
    def feedthrough(self) -> bool:
        """bdsim asks this of a whole block. Our diagrams ask each port, in `compile`."""
        return self._feeds_through(2) and not getattr(
            diagram_of(self), "_asks_ports", False
        )

    def _feeds_through(self, port: int) -> bool:
        return (
            port == 2 and not self.external_mode and system_parts(self.system).feeds_through
        )

    @property
    def _users_objects(self) -> list[Any]:
        """The functions and the parameters of nonlinear modes."""
        modes = system_parts(self.system).modes
        return modes.users_objects if isinstance(modes, NonlinearModes) else []

    def start(self, simstate: RunState) -> None:
        """Only bdsim's solver starts a block that has a rule."""
        if not system_parts(self.system).is_linear and self._system_to_track():
            raise ValueError(
                f"{self.name} switches between nonlinear modes, which only the exact "
                "engine can follow; run it from swdelay.blocks.BDSim, with no solver named"
            )
        super().start(simstate)

    def getstate0(self) -> Array:
        return self.x0

    def compile(self) -> None:
        super().compile()
        self._wiring_unchecked = True
        if not self._names_given:
            names = self._plain_names()
            others = (b for b in self.bd.blocklist if b is not self)
            taken = {
                name
                for b in others
                for name in (
                    b._plain_names() if isinstance(b, SwitchedPlant) else state_names(b)
                )
                or ()
            }
            clash = taken.intersection(names)
            name_states(self, [f"{self.name}:{name}" for name in names] if clash else names)

    def _plain_names(self) -> list[str]:
        own = system_parts(self.system).labels["states"]
        return list(state_names(self) if self._names_given else own)

    def _u(self, inputs: list[Any]) -> Array:
        """The commands, and then any disturbances."""
        u, count = super()._u(inputs), len(self.system.disturbances)
        if not count:
            return u
        return np.r_[u, read_vector(inputs[-1], count, "the input disturbance")]

    def _check_wiring(self) -> None:
        self._wiring_unchecked = False
        system = self.system
        delays = {line.delay for line in filter(is_line, connected(self))}
        if len(delays) < len(set(system_parts(system).delays) - {0}):
            lines = "too few delay lines are" if delays else "no delay line is"
            check.warn(
                f"{self.name}: the system has a delay of {np.round(system.delay, 9)}, but "
                f"this block does not delay its input and {lines} wired to it; put a "
                "DELAYLINE before each input, or use system.replace(delay=0)"
            )
        fed = (b for port in range(self.nout) for b in downstream(self[port], is_static))
        if system.output_delay and not any(map(is_line, fed)):
            check.warn(
                f"{self.name}: the system has an output_delay of {system.output_delay:g}, "
                "but this block does not delay its outputs; put a DELAYLINE after it, or "
                "use system.replace(output_delay=0)"
            )
