"""Checks each sensor's clock, mount, handedness and scale against the robot's motion."""
