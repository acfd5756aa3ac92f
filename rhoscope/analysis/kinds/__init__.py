"""One module for each kind of analysis: what it takes, and which figures it gives."""
