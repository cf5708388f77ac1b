"""Files and objects that put nodes in communities: a truth to score against, or a start."""
