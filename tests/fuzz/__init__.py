"""Coverage-guided fuzzing of railgram's own parsers. Not installed with the package; see docs/about/robustness.md."""
