"""Finite elements for nonlocal minimal graphs and prescribed fractional mean curvature."""
