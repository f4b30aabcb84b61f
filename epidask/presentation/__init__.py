"""What the findings and plots of all models share."""
