"""The .cu kernels in kernels/cuda, launched through CuPy."""
