"""What is particular to ZPW-2000 communication logs: reading them, their data classes, and their events."""
