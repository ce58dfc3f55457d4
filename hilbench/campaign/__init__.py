"""Campaigns: a file is checked and laid out as a plan of points, which the runner measures."""
