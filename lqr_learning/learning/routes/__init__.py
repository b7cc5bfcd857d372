"""The ways from what is known of a plant to a law that passes the evidence check."""
