"""A live camera in the browser."""
