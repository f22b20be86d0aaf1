"""The data behind the two examples of Genest, MacKay and Ouimet."""

from ._diamonds import load_diamonds
from ._nhanes import load_nhanes, load_nhanes_moments

__all__ = ["load_diamonds", "load_nhanes", "load_nhanes_moments"]
