# The build generates this module from the C interface.
from typing import Any

ffi: Any
lib: Any
