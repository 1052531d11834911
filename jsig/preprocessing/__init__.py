"""Preparing a recording: trends, smoothing, decimation, deconvolution and peaks."""
