"""What second signals add to the draws of any model."""
