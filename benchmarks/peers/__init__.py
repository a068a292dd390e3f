"""What telecli is timed against: peers at their best settings, and NumPy baselines."""
