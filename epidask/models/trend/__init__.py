"""Growth, the chance of a rise and Rt. EpiCast's tasks work them out, and its group has them."""
