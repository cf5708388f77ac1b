"""These modules compare an update with the earlier result: what has changed, and which ids must last."""
