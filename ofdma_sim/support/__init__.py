"""Errors, limits, safe writing, plugins and compilation, which every other folder uses."""
