"""Provider templates: one data file each, and no code for any one provider."""

from app.providers.catalogue import Catalogue, TemplateError

__all__ = ["Catalogue", "TemplateError"]
