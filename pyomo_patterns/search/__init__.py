"""Spatial branch and bound that prunes on proven bounds only. Builds on `certificates`."""
