"""The studio: a live camera in the browser. Start it with `camtwin studio`.

Its routes and messages serve its own page, which ships with it. They are not an API.
"""
