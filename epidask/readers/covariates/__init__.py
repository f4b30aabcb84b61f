"""What is known beside the counts: births, populations, weather and coordinates.

`tables` and `tensor.folding` find each one as its source gives it, `resampling` puts it on the
tensor's steps, and `joining` lays the sources over each other and reports what they lack.
"""
