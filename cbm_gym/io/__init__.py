"""Errors and checks, reading and writing files, and text for people."""
