"""What is particular to CBTC: its data classes, the states that its messages tell, and its events."""
