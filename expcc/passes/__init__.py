"""Model to model. A pass that needs a solved point takes it as an argument."""
