"""The test bench: simulator, live peers, fault injection, fuzzing and conformance."""
