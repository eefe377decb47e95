"""Reading recordings as labs keep them."""
