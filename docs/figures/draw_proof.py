"""Draw the signals of the proof for docs/proof.md."""

from pathlib import Path

import swdelay as sd

system, gains = sd.reference_example()
controller = sd.PredictorFeedback(system, gains, dt=0.001)
response = sd.closed_loop_response(system, controller, 10, [2, -1])
axes = sd.certify(system, gains).trace(response).plot()
axes[0].figure.savefig(Path(__file__).with_name("proof.png"), dpi=100)
