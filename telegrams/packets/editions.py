"""The options that a balise schema depends on, as conditions for its declarations.

`dialect` is `etcs`, `ctcs` or `cbtc`. `version` stands for the header's M_VERSION; the Chinese dialects always use
the layouts of 1.0. `edition` selects the lists of values. `m_versions` and `packet_numbers` follow from these.
"""

from typing import Any

from railgram.schema import choose, option

UNREADABLE = 0
"""The `version` of a telegram whose packets have no known layout."""
V1_0, V1_1, V2_0, V2_2, V2_3, V2_LATER, V3_0, V3_LATER = 16, 17, 32, 34, 35, 36, 48, 49

ETCS = option.dialect == "etcs"
CHINA = option.dialect != "etcs"
CTCS = option.dialect == "ctcs"
CBTC = option.dialect == "cbtc"
V1 = option.version < V2_0
V2 = option.version >= V2_0
"""From version 2.0 on. Version 3.0 keeps nearly all of its layouts."""
V3 = option.version >= V3_0
BEFORE_V3 = option.version < V3_0
ONLY_1_1 = ETCS & V1
"""Added by version 1.1 and replaced in 2.0. Under a 1.0 header these are read too, with a warning."""


def by_edition(v1: Any, v2: Any, *, china: Any = None, v2_2: Any = None, v3: Any = None) -> Any:
    """An edition that is left out is like the one before it, and China is like version 1.x."""
    v2_2 = v2 if v2_2 is None else v2_2
    later = {"2.2": v2_2, "3.x": v2_2 if v3 is None else v3}
    return choose("edition", {"1.x": v1, "2.x": v2, **later, "china": v1 if china is None else china})


def edition_of(version: int) -> str:
    """Which of `by_edition`'s lists an ETCS version uses."""
    return "1.x" if version < V2_0 else "2.x" if version < V2_2 else "2.2" if version < V3_0 else "3.x"


def by_dialect(etcs: Any, ctcs: Any, cbtc: Any) -> Any:
    return choose("dialect", {"etcs": etcs, "ctcs": ctcs, "cbtc": cbtc})


SPARE_SEVERITY = by_dialect("error", "warning", "warning")
"""An ETCS train rejects a spare value (Subset-026, 3.16.1.1.1). No such rule is known for China."""
