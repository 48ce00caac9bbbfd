"""Model to facts about it: bounds, ranges, units and structure. Nothing here changes a model."""
