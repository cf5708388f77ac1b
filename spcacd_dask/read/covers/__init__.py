"""This package reads covers, which put nodes in communities: a truth to score against, a start or seeds."""
