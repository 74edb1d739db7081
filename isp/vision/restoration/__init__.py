"""Models of blur, and undoing it."""
