"""Point operations, histograms and uneven light."""
