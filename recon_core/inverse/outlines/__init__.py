"""An origin as a few numbers: its outline, and the least-squares problem in those numbers."""
