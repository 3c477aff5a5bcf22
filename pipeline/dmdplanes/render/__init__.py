"""Pictures to planes. Only this folder calls the native kernels."""
