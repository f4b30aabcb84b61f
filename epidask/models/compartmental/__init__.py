"""Any compartmental model, stated in a file and fitted by its likelihood."""
