"""Model to the same model, exactly. Each rewrite returns the way back to its input's variables."""
