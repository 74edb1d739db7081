"""The stages of the ISP, one to a file."""
