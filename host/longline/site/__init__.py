"""The site, and the files that users write."""

from longline.site.loading import load_site
from longline.site.model import Node, Site

__all__ = ["Node", "Site", "load_site"]
