"""The two profiles, and the words in which the schemas say where they differ."""

from typing import Any

from railgram.protocols.profile_names import PROFILES as PROFILES
from railgram.protocols.profile_names import Profile as Profile
from railgram.schema import choose, option

DBJ50 = option.profile == "dbj50"
CAMET = option.profile == "camet"


def by_profile(dbj50: Any, camet: Any) -> Any:
    return choose("profile", {"dbj50": dbj50, "camet": camet})


def cite(dbj50: str, part: int, camet: str) -> Any:
    """The clause in the standard of the profile in use. Where DBJ50 has none, the CAMET one serves both."""
    in_camet = f"T/CAMET 04011.{part} {camet}"
    return by_profile(f"DBJ50/T-432-2022 {dbj50}" if dbj50 else in_camet, in_camet)


# DBJ50 demands checks of field combinations without listing them, so CAMET's are only warnings there.
CAMET_RULE = by_profile("warning", "error")
