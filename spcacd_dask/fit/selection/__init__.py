"""These modules choose lambda and K: by BIC along a path, or by edge cross-validation over a grid."""
