"""This checkout beside an earlier commit, in one run. Each side is a real daemon, and they take turns."""
