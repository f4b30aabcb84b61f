"""From a model's file to its estimates and forecasts, on plain arrays.

`model_file` and `expressions` read the file, and `compiler` makes its filter. `likelihood` scores a
location's reports, `search` finds the best parameters, and `pooling` learns what locations share.
"""
