"""The `ratelaw` command: arguments in, one library call, rendering out."""
