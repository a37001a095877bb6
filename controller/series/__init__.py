"""Tables, tariffs and feeds, all brought onto one time grid."""
