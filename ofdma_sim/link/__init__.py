"""From an allocation to delivered bits: the choice of rates, and reception."""
