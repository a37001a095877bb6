"""How each asset family is observed and steered."""
