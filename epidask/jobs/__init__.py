"""Running a fit or a backtest: its input, its store, its tasks and its warnings."""
