"""How trips went, and what TFO did for them."""
