"""What is modelled: parameters, reactions, tumours, and the domain in which they grow."""
