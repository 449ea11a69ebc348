"""Users' files and text."""
