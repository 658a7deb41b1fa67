"""Zarr and OME-Zarr, local or remote."""
