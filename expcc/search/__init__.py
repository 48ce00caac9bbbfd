"""The solve: points and bounds, trees, cuts, heuristics, and Ye and Xie's two algorithms."""
