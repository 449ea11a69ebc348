"""Special functions, roots and cosine series. Nothing here knows of lifetimes."""
