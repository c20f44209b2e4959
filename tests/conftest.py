import os

import pytest
from hypothesis import HealthCheck, settings

from railgram.captures.layouts.loading import registered_names, unregister
from railgram.support.kernels import ENGINE

settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Compiled code checks no index unless it is told to. Numba reads this when it is first imported.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")

for preference in ("RAILGRAM_LANG", "RAILGRAM_TZ"):
    os.environ.pop(preference, None)

# Test inputs are small, and would take only the slow lanes. Commands that a test starts still decide for themselves.
ENGINE.mode = ENGINE.mode or "compiled"


@pytest.fixture(autouse=True)
def _no_layout_stays_registered():
    yield
    for name in registered_names():
        unregister(name)
