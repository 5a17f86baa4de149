"""Draw the figures of the README and of docs/first-steps.md."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

import swdelay as sd

HERE = Path(__file__).parent

system, gains = sd.reference_example()
controller = sd.PredictorFeedback(system, gains, dt=0.001)
response = sd.closed_loop_response(system, controller, 10, [2, -1])
figure, axes = plt.subplot_mosaic("XP;UP", figsize=(10, 3.6), layout="constrained")
response.plot([axes["X"], axes["U"]])
response.plot_phase(axes["P"])
figure.savefig(HERE / "reference.png", dpi=100)

page, names = (HERE.parent / "first-steps.md").read_text(encoding="utf-8"), {}
for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]:
    exec(code, names)
names["response"].plot_phase().figure.savefig(HERE / "first_steps.png", dpi=100)
