"""Spatial branch and bound that prunes on proven bounds only."""
