"""The live voice gateway: a SIP user agent on sockets, and a model of its radio side."""
