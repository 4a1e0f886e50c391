"""Joining maps without their bags. `merge.py` has the steps."""
