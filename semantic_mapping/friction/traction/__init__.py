"""Friction from the wheels and the IMU. Start reading at `estimator.py`."""
