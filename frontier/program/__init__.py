"""What clients and providers agree on about native programs."""
