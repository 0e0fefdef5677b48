"""What the data determine, and what to measure next."""
