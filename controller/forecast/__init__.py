"""What lies ahead: forecasts, and scenarios around them."""
