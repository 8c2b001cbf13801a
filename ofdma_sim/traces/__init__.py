"""Channel files: reading, checking and writing them."""
