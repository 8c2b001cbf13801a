"""Controllers on a task's fixed episodes: their scores, the intervals and the report."""
