"""Growing, shrinking and thinning shapes."""
