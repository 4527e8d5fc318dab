"""Prints requirements from setup.cfg, so that pip can install them without building the package.

The argument is the name of an extra, or "oldest" for the required packages at their minimums.
"""

import sys
from configparser import ConfigParser

config = ConfigParser()
config.read("setup.cfg")
if sys.argv[1] == "oldest":
    print(config["options"]["install_requires"].replace(">=", "=="))
else:
    print(config["options.extras_require"][sys.argv[1]])
