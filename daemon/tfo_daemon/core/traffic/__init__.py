"""How long the roads take."""
