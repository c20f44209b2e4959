"""For users' own tests: `strategies` for Hypothesis, and a pytest plugin. Importing this package loads neither."""
