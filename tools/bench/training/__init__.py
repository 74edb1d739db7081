"""Scripts that make the learned weights which the packages ship."""
