"""What went wrong in a capture: when, on which link, and why. docs/check.md gives the rules."""
