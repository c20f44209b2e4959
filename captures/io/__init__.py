"""Sources of frames: capture files, pipes and live interfaces; and writing captures."""
