"""Thin bindings to the C kernels: they check shapes, own memory and release the GIL."""
