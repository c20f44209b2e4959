"""Capture files and live input, read as records."""
