"""The robot's own motion: scan matching, and the errors of its odometry."""
