"""From captured frames to protocol frames: link layers, IP, UDP and TCP."""
