"""What the latest steps will come to. The method is in `forecasting.nowcast`."""
