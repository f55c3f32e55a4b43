"""skgrass beside its peers."""
