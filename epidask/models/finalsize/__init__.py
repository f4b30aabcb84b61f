"""How large will an outbreak get: three estimators, and predictions on their predictions."""
