"""Private: fits, pooling, display transfer, metrics, studies and reports."""
