"""The search over prices behind `solve`: pricing, matching, search and branching."""
