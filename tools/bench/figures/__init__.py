"""One module a group of pictures or tables in the docs. Each has `draw(docs)`."""
