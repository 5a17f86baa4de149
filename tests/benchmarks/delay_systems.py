"""A closed-loop step beside Padé's approximation, and poles beside tdcpy's."""

import control as ct
import numpy as np
import tdcpy
from report import row, seconds, table
from scipy.special import gammaln, lambertw

import swdelay as sd

s = ct.tf("s")
TIMES = np.linspace(0, 30, 1001)


def exact_step(gain, delay):
    """Of the loop round gain exp(-s delay) / s, by the method of steps."""
    k = np.arange(1, TIMES[-1] / delay)[:, None]
    spans = gain * np.maximum(TIMES - k * delay, 1e-300)
    return -((-1) ** k * np.exp(k * np.log(spans) - gammaln(k + 1))).sum(axis=0)


def steps():
    heads = "swdelay, ms", "Padé, ms", "Times faster", "swdelay's error", "Padé's error"
    table("A PI loop on a lag of 10 s, built and stepped", *heads)
    for delay in (3, 10):
        plant, pi = 2 / (10 * s + 1), (10 * s + 1) / (4 * delay * s)

        def ours(plant=plant, pi=pi, delay=delay):
            return ct.feedback(pi * plant * sd.delay(delay)).step_response(TIMES).outputs

        def pade(plant=plant, pi=pi, delay=delay):
            loop = ct.feedback(pi * plant * ct.tf(*ct.pade(delay, 10)))
            return ct.step_response(loop, TIMES).outputs

        errors = [abs(job() - exact_step(0.5 / delay, delay)).max() for job in (ours, pade)]
        own, other = seconds(ours, pade)
        row(f"a delay of {delay} s", 1e3 * own, 1e3 * other, other / own, *errors)


def poles():
    heads = "swdelay, ms", "tdcpy, ms", "Times faster", "swdelay's error", "tdcpy's error"
    table("The rightmost roots of s + 1 + 2 exp(-s)", *heads)
    rival = tdcpy.RDDE(np.array([[[-1.0, -2.0]]]), np.array([0.0, 1.0]))
    loop = sd.feedback(2 / (s + 1) * sd.delay(1))
    for count in (6, 40):
        exact = lambertw(-2 * np.e, np.arange(count // 2 + 1)) - 1
        line = exact[-2:].real.mean()  # tdcpy is told where the wanted roots end
        jobs = (
            lambda count=count: loop.poles(count),
            lambda line=line: tdcpy.roots(rival, r=line)[0],
        )
        errors = [abs(job()[:, None] - exact[:-1]).min(axis=0).max() for job in jobs]
        own, other = seconds(*jobs)
        row(str(count), 1e3 * own, 1e3 * other, other / own, *errors)


def main():
    steps()
    poles()
