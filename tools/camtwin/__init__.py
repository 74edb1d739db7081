"""The camtwin application: command line, lab and studio."""
