"""The caller's functions, with the losses, differences and quasi-Newton updates around them."""
