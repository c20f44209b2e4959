"""Decode, diagnose and export railway and metro signalling. The codecs are in `railgram.protocols`."""

__version__ = "0.2.0"
