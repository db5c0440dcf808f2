"""DATEX II situation publications, versions 2 and 3, as XML.

`publication` finds the records and puts together what the other modules read from each: `effects` (what is closed or
slowed, and for whom), `locations` and `directions` (where), and `validity` (when).
"""
