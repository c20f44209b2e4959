"""The names of the CBTC profiles. They stand outside `cbtc/`, so that a command can offer them without loading it."""

from typing import Literal, get_args

Profile = Literal["dbj50", "camet"]
PROFILES: tuple[Profile, ...] = get_args(Profile)
