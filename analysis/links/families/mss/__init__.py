"""The links to the maintenance system. Nothing on them is vital, and the standard fixes no period or timeout."""
