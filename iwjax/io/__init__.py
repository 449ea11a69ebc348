"""Reading users' files (start at `read`), and the text notation for priors and schemes."""
