"""Faults by link, network and time, for the simulator and for live peers alike."""
