"""Recognising places by their shape."""
