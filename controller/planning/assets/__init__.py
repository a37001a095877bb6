"""The equations of each asset family, and of the reserve and the trades that join them."""
