"""DATEX II situation publications, versions 2 and 3, as XML. Start at `publication`."""
