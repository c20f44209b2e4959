"""Planning: from what a dispatcher or designer wants to the packets that say it."""
