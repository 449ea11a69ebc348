"""What `iwjax fit` finds, as text, JSON and a page."""
