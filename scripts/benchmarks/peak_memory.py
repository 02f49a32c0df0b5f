"""Run Python with the given arguments, then print its peak memory in GB.

A child's peak counts its parent's memory at the fork, so the benchmark starts it from this
small process instead of from itself.
"""

import resource
import subprocess
import sys

subprocess.run([sys.executable, "-W", "ignore", *sys.argv[1:]], check=True)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e9)
