"""A seeded metro line in virtual time, written as a capture. See docs/reference/simulator.md."""

from railgram.harness.scenario import TEST_KMAC, Scenario
from railgram.harness.simulator.run import Run, simulate

__all__ = ["TEST_KMAC", "Run", "Scenario", "simulate"]
