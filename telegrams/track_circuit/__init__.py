"""ZPW-2000 track circuits: carriers and codes.

The modules `generator` and `measure` make and measure signals. They load NumPy, so import them by name.
"""

from railgram.telegrams.track_circuit.codes import CARRIERS, CODES, Carrier, Code

__all__ = ["CARRIERS", "CODES", "Carrier", "Code"]
