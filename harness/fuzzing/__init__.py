"""Cases with exactly one fault, made from the schemas, and runs against a decoder. See docs/reference/fuzzing.md."""

from railgram.harness.fuzzing.cases import Case
from railgram.harness.fuzzing.live import fuzz_peer
from railgram.harness.fuzzing.results import Failure, FuzzResult
from railgram.harness.fuzzing.run import fuzz, generate
from railgram.harness.fuzzing.targets import Target
from railgram.harness.fuzzing.tester import Peer

__all__ = ["Case", "Failure", "FuzzResult", "Peer", "Target", "fuzz", "fuzz_peer", "generate"]
