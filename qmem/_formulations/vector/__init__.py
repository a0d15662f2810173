"""Maxwell's equations on triangles, for fields that vary as exp(int): along a rod, or round an axis."""
