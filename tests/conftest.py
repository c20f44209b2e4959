import os

from hypothesis import HealthCheck, settings

from railgram.support.kernels import ENGINE

settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Compiled code checks no index unless it is told to. Numba reads this when it is first imported.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")

# Test inputs are small, and would take only the slow lanes. Commands that a test starts still decide for themselves.
ENGINE.mode = ENGINE.mode or "compiled"
