"""R's formula notation, read into plain data. Nothing in a formula is ever executed."""
