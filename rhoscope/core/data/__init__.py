"""The `Dataset`: counts with their POVMs, and all else that decides an answer."""
