"""How records, bounds and certificates are pickled: as plain data with a version.

Builds on `relaxed`.

No pickle names an internal class, so internals may change. What changes the data itself needs a
new `plain.VERSION`, a migration, and an archive in ``tests/release``.
"""
