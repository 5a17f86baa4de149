import os
import signal

import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

# The workers, which inherit this, fill every core. BLAS threads would only wait for them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
plt.switch_backend("Agg")
# A background job starts with Ctrl-C ignored, and some tests end only by pressing it.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
