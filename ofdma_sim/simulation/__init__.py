"""The SimPy processes of one run, and the `Simulation` that steps them."""
