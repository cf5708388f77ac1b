"""These modules find disjoint communities by the map equation, level by level: the start that needs no K."""
