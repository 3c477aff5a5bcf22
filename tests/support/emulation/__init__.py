"""A GPU emulated on the host, behind the part of CuPy's interface that dmdplanes uses."""
