"""The syntax of `.kin` files and of PEtab formulas."""
