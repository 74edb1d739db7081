"""Lets `python -m camtwin` stand for `camtwin`."""

from camtwin.cli import main

if __name__ == "__main__":
    main()
