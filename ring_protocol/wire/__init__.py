"""Generated from proto/ by scripts/generate_wire.py. Do not edit."""
