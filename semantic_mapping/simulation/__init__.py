"""The demo's world, and a recorder of simulated bags."""
