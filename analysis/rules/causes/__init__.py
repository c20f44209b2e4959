"""Why a train braked, from the root to the brake. See docs/reference/causes.md."""
