"""The best allocation for one block, with a proven bound."""
