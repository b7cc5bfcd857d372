"""Tables of text, such as CSV."""
