"""Principal components: equation (4) of the paper."""
