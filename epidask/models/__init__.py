"""One folder for each model, and the registry of them."""
