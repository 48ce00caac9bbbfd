"""Families of models, with sizes and seeds: the paper's, and applied ones."""

# What each applied family's size counts, and its default.
APPLIED = {
    "census-table": ("cells", 225),
    "fair-cells": ("phones", 60),
    "gate-chain": ("gates", 40),
    "patrol-assignment": ("sites", 25),
    "risk-score": ("samples", 600),
    "search-effort": ("cells", 200),
    "subset-logistic": ("samples", 500),
    "subset-poisson": ("samples", 440),
}
