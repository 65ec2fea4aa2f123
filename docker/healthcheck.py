"""Exit with 0 if the skewd in this container is ready."""

import os
import sys
from http.client import HTTPConnection

connection = HTTPConnection("127.0.0.1", int(os.environ.get("SKEWD_PORT") or 8000), timeout=4)
connection.request("GET", "/ready")
sys.exit(connection.getresponse().status != 200)
