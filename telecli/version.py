import time

__version__ = "0.1.0"
IMPORTED_AT = time.time()  # a source file that changes after this may not be the code that runs
