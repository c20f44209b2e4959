"""What is particular to the links of one family. A family that only declares its `link` needs nothing here."""

FOLLOWERS = {
    "rssp1": "railgram.analysis.links.families.rssp1:Rssp1Follower",
    "rssp2": "railgram.analysis.links.families.rssp2:Rssp2Follower",
    "gal": "railgram.analysis.links.families.cbtc:GalFollower",
    "ats-ats": "railgram.analysis.links.families.cbtc:AtsFollower",
}
"""By family, each loaded on first use."""
BATCH_FOLLOWERS = {"mss": "railgram.analysis.links.families.mss.follower:MaintenanceFollower"}
