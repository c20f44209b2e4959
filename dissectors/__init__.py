"""scapy layers and the Wireshark plugin, both derived from the schemas."""
