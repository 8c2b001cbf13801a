"""The least delay cost that any controller could have had on a run, found in hindsight."""
