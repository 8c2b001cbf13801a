"""What no controller could have bettered on a run, found in hindsight: delay and fairness."""
