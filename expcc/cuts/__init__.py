"""The linear rows that stand for a cone or a function, and where to place them: for a file and a solve."""
