"""What task authors import."""
