"""The certificate of a loop with an exact predictor, from a Lyapunov function."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._base import Array, Progress
from .._base import checks as check
from .analysis import eigenvalues
from .analysis.clock_dependent import MOST_ENTRIES, Hold
from .analysis.given_matrices import check_forms
from .analysis.mesh_refinement import can_cut, proofs
from .analysis.obstacles import instability, obstacle, outside_limits
from .analysis.rate_search import Proof
from .analysis.rough_simulation import is_hopeless
from .problem.borders import (
    Borders,
    Groups,
    find_borders,
    is_crossed,
    risky_when_held,
    sliding_groups,
)
from .problem.loop import NOT_A_VERDICT, CentredLoop, Failure, Limits
from .problem.mesh import whole
from .problem.partition import Cutter
from .problem.scaling import ScaledPlant, closed_plant, held_fields
from .results import bounds, report
from .results.certificate import Certificate
from .results.lyapunov import Lyapunov
from .solver.forms import padded

_FINEST_TICK = 1e-5  # beside the loop's fastest time constant


def prove(
    loop: CentredLoop,
    matrices: Array | None = None,
    refine: int | None = None,
    limits: Limits = None,
    rates: Limits = None,
    *,
    interruptible: bool = False,
) -> Certificate:
    """`certify`, for checked arguments."""
    prover, best, note = Prover(loop), None, ""
    if matrices is not None:
        return prover.check(matrices)
    if failure := outside_limits(loop, limits, rates):
        return Certificate(False, *failure)
    try:
        with Progress("certify") as progress:
            progress(0)
            for found in prover.search(refine, progress):
                if isinstance(found, Failure):
                    failure = found
                elif best is None or found.rate > best.rate:
                    best = found
    except KeyboardInterrupt:
        if not interruptible:
            raise
        check.warn(
            "Ctrl-C stopped the search; the certificate is the best so far", RuntimeWarning
        )
        note = " Ctrl-C stopped the search for a higher rate."
        failure = Failure(
            f"No certificate found: Ctrl-C stopped the search. {NOT_A_VERDICT}"
        )
    if best is not None:
        return prover.certificate(best, limits=limits, rates=rates, note=note)
    return Certificate(False, *(failure or prover.explain(refine)))


class Prover:
    """One loop in working coordinates. Its borders are found once a search needs them."""

    def __init__(self, loop: CentredLoop) -> None:
        self.loop, self.plant = loop, closed_plant(loop)
        self.borders, self.hold = Borders([], [], []), None
        self.hopeless = False
        if loop.dt is not None and loop.system.nmodes > 1:
            self.hold = Hold(loop, self.plant)

    def search(
        self, refine: int | None, progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[Proof | Failure]:
        """Proofs as they are found, or a reason not to look for any."""
        loop, plant = self.loop, self.plant
        try:
            if failure := obstacle(loop, plant) or instability(loop, plant):
                yield failure
            elif loop.system.nmodes == 1:
                yield self._decide()
            elif self.hold is not None and self.hold.size > MOST_ENTRIES:
                yield Failure(
                    "No certificate found: the sampled loop is too large to search. Its "
                    "states, and the directions that its gains and law read, add up to "
                    f"{self.hold.size - 1}, and the limit is {MOST_ENTRIES - 1}. "
                    f"{NOT_A_VERDICT}"
                )
            else:
                self.borders = find_borders(plant)
                yield from proofs(
                    plant, self.borders, self.hold, refine, self._is_hopeless, progress
                )
        except ArithmeticError as error:
            yield Failure(f"No certificate found: {error}. {NOT_A_VERDICT}")

    def _is_hopeless(self) -> bool:
        plant, dt = self.plant, (self.loop.dt or 0) * self.plant.speed
        self.hopeless = not plant.opaque and is_hopeless(
            plant, *held_fields(self.loop, plant), dt
        )
        return self.hopeless

    def _decide(self) -> Proof | Failure:
        plant = self.plant
        A, H = (
            fields[0, :-1, :-1] for fields in (held_fields(self.loop, plant)[0], plant.A)
        )
        dt = (self.loop.dt or 0) * plant.speed
        if found := eigenvalues.lyapunov(A, H, dt):
            rate, P = found
            forms = padded(P[None])
            parts = Cutter(plant, self.borders)(whole(len(plant.T)))
            return Proof(rate, np.zeros(0), forms, parts, forms[None], forms)
        growth = eigenvalues.growth(A, H, dt) * plant.speed + 0.0
        return Failure(
            "No certificate found: the loop is on the edge of stability, or too near it to "
            f"tell in floating point. It grows at the rate {growth:.3g}."
        )

    def check(self, matrices: Array) -> Certificate:
        """The certificate that the user's matrices give."""
        plant = self.plant
        forms = matrices if matrices.shape[1] == len(plant.T) else padded(matrices)
        function = Lyapunov(forms[:, None], whole(len(plant.T)), plant.T_inverse)
        working = plant.working_forms(forms)
        scale = abs(working).max() or 1.0
        outcome: Proof | Failure | None
        try:
            if (outcome := obstacle(self.loop, plant)) is None:
                self.borders = find_borders(plant)
                outcome = check_forms(plant, self.borders, working / scale)
        except ArithmeticError as error:
            outcome = Failure(f"No certificate found: {error}. {NOT_A_VERDICT}")
        if isinstance(outcome, Failure):
            return Certificate(
                False, *outcome, lyapunov=matrices, _loop=self.loop, _function=function
            )
        return self.certificate(outcome, given=(matrices, function, scale))

    def certificate(
        self,
        proof: Proof,
        *,
        given: tuple[Array, Lyapunov, float] | None = None,
        limits: Limits = None,
        rates: Limits = None,
        note: str = "",
    ) -> Certificate:
        loop, plant = self.loop, self.plant
        matrices, function, scale = given or _in_user_units(plant, proof)
        rate = proof.rate * plant.speed
        sizes = bounds.sizes_of(loop, plant, proof, scale)
        overshoot = bounds.log_overshoot(loop, plant, proof, sizes)
        if loop.dt is None:
            logs = bounds.log_constants(loop, sizes, rate)
        else:
            logs = bounds.log_sampled_constants(loop, overshoot, rate)
        local = self._local_claim(proof, overshoot, limits, rates)
        if len(proof.parts.mesh) > 1:
            kind = f"quadratic functions on {len(proof.parts.mesh)} cells"
        elif sizes.has_kinks:
            kind = "a quadratic function for each mode"
        else:
            kind = "one quadratic function"
        claim = "locally exponentially stable" if local else "exponentially stable"
        when = "" if loop.dt is None else f" at dt={loop.dt:g}"
        log10s = {name: log / float(np.log(10)) for name, log in logs.items()}
        log10_overshoot = overshoot / float(np.log(10))
        sliding, risky = self._sliding(), self._risky() if loop.dt is None else ()

        rows = [report.held_command(risky)] if risky else []
        rows += local + report.rests_at(loop.centre, loop.command)
        rows += report.decay(loop, rate, log10_overshoot)
        if loop.system.nmodes > 1:
            rows.append(report.sliding(sliding, plant.law.hysteresis))
        if loop.dt is None:
            rows.append(report.theorem(log10s))
        return Certificate(
            True,
            f"Certified {claim}{when}, by {kind}.{note}",
            lyapunov=matrices,
            decay_rate=float(rate),
            sliding=sliding,
            log10_constants=log10s,
            _findings=tuple(rows),
            _scope=report.of_exact_predictor(loop.dt, warned=bool(risky)),
            _loop=loop,
            _function=function,
            _log10_overshoot=log10_overshoot,
        )

    def _local_claim(
        self, proof: Proof, log_overshoot: float, limits: Limits, rates: Limits
    ) -> list[report.Row]:
        """The starts from which no limit acts; no row if there is none to act."""
        loop, last_command = self.loop, None
        low, high = limits or (-np.inf, np.inf)
        room = np.minimum(loop.command - low, high - loop.command)
        if rates is not None and loop.dt is not None and np.isfinite(rates).any():
            # Two commands within half a step of rest are within a step of each other.
            half_steps = np.minimum(-rates[0], rates[1]) * loop.dt / 2
            room, last_command = np.minimum(room, half_steps), float(half_steps.min())
        if not np.isfinite(room).any() or not (gain := bounds.largest_gain(loop)):
            return []
        radius = float((np.log(room.min() / gain) - log_overshoot) / np.log(10))
        if loop.system.nmodes == 1:
            radius = max(radius, bounds.log10_linear_radius(loop, self.plant, proof, room))
        return [report.within_radius(radius, last_command)]

    def explain(self, refine: int | None) -> Failure:
        """What a search that failed was for, and what might help."""
        plant, borders, hints = self.plant, self.borders, []
        sought = "one function that falls in every mode"
        if borders.unlisted:
            hints.append(f"A function for each mode was not tried: {borders.unlisted}.")
        else:
            sought = "quadratic functions that fall in each mode and never rise at a switch"
            if groups := self._sliding():
                hints.append(f"The state may slide or chatter {report.among(groups)}.")
        if self.hold is not None:
            sought += f", with the command held for dt={self.loop.dt:g},"
            if groups := self._risky():
                hints.append(
                    f"A command held across the border {report.among(groups)} may make "
                    "the loop diverge at any dt."
                )
            if self.hold.dt < _FINEST_TICK:
                hints.append("So short a dt strains the solver; try a longer one.")
            else:
                hints.append("max_sample_time tells whether a shorter dt is proved.")
        if (
            refine is None
            and not self.hopeless
            and len(plant.T) < 7
            and can_cut(plant, borders)
        ):
            hints.append("More cells may find a proof: try refine=128.")
        opening = f"No certificate found: the search for {sought} failed."
        verdict = (
            "In a rough simulation, the loop does not settle."
            if self.hopeless
            else NOT_A_VERDICT
        )
        return Failure(" ".join([opening, verdict, *hints]))

    def _sliding(self) -> Groups:
        crossed = (
            self.hold.crosses if self.hold else partial(is_crossed, fields=self.plant.A)
        )
        return sliding_groups(self.plant, self.borders, crossed)

    def _risky(self) -> Groups:
        return risky_when_held(
            self.plant, self.borders, *held_fields(self.loop, self.plant)
        )


def _in_user_units(plant: ScaledPlant, proof: Proof) -> tuple[Array, Lyapunov, float]:
    """The matrices, the function, and the factor that makes their largest entry 1."""
    forms = plant.user_forms(proof.values)
    scale = 1 / abs(forms[..., :-1, :-1]).max()
    function = Lyapunov(scale * forms, proof.parts.mesh, plant.T_inverse)
    return function.matrices(), function, scale
