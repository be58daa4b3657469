"""The benchmark: ratios measured side by side, in one run."""
