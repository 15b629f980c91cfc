"""Maximum likelihood, for any family on the line, from what its parameters declare.

Data become a `sample`, and a family becomes a `chart` of coordinates without units. The `search`
climbs a quick `likelihood` (`ascent`, `transform`), and checks its answer against the marginal.
"""
