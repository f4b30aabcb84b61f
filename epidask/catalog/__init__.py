"""Each model, declared once, and what is derived from the declarations."""
