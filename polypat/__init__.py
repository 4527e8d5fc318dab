"""The command ``polypat``. It is no part of the Python API.

It stands beside `pyomo_patterns` because importing anything from there loads Pyomo and NumPy to
register the plugins, and ``--help`` and ``-v`` should not wait for that. So `__main__`,
`arguments`, `options`, `endings`, `interrupts` and `streams` use the standard library only.
"""
