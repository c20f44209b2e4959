"""Track to train: balise telegrams, restriction planning and track-circuit codes."""
