"""Files, batches, the manifest and the cluster."""
