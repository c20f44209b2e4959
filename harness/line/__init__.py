"""A metro line and what its four kinds of device say to each other. No sockets, clocks or safety layers."""
