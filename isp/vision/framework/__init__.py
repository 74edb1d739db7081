"""What all operations share: types, options, the registry, chains and outcomes."""
