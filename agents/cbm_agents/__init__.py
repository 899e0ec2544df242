"""Baselines and learners for cbm-gym, one file each."""
