"""Cases with exactly one fault, derived from the schemas, and runs of them against a decoder. See docs/fuzzing.md."""

from railgram.harness.fuzzing.cases import Case
from railgram.harness.fuzzing.live import fuzz_peer
from railgram.harness.fuzzing.results import Failure, FuzzResult
from railgram.harness.fuzzing.run import fuzz, generate
from railgram.harness.fuzzing.targets import Target
from railgram.harness.fuzzing.tester import Peer

__all__ = ["Case", "Failure", "FuzzResult", "Peer", "Target", "fuzz", "fuzz_peer", "generate"]
