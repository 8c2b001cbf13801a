"""The former name of `bounds`."""
