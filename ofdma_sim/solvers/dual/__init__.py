"""The paper's problem, in which one budget has one price."""
