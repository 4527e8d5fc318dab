"""What the solver `polypat` reports: its log, and results for both of Pyomo's interfaces."""
