"""`concurrent.futures` on a grid."""
