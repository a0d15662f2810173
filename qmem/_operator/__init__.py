"""From a mesh to the operator T(k) = Σ fⱼ(k)·Mⱼ, its boundary conditions and its sources."""
