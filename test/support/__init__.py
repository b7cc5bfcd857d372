"""What the tests share. Nothing here calls the code under test for an expected value."""
