"""What a controller is told, and the built-in controllers."""
