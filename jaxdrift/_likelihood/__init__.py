"""The likelihoods, and the data arranged for them."""
