"""Several frames made into one: a burst's average, an HDR merge, or exposure fusion."""
