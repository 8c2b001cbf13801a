"""The priced search with several prices: one for each limit on power, and one for each cap."""
