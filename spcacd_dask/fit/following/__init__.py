"""What an update knows of the earlier result: what has changed since, and which ids must last."""
