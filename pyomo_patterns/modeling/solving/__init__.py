"""The log and the results of the solver `polypat`. Builds on `reading`."""
