"""The release. Raise it whenever numbers or tasks change: resumes and workers are held to it."""

__version__ = "0.5.1"
