"""The forms in which compilers, balise readers and design offices save telegrams. `telegrams/files.py` picks one."""
