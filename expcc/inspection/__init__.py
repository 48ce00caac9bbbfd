"""Looking without converting: `check`, `info` and the pictures."""
