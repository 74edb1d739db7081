"""Autofocus: measures of sharpness, searches for its peak, and the state machine that runs them."""
