"""What belongs to this one paper: its derived quantities, published values and claims."""
