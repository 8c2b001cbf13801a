"""One run's tables, summary and folder."""
