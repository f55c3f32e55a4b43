"""skgrass beside its peers: python -m benchmarks.speed --data FOLDER."""
