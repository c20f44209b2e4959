"""The compiled loops of the driver. Each takes tables of rows, and stops at what is rare."""
