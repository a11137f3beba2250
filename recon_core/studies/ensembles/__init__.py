"""How sure a reconstruction is: many origins that all fit the one measurement."""
