"""One device of a line on real sockets, for a test bench. See docs/reference/bench.md."""
