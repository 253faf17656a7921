"""Loads the built-in templates and the operator's own."""

from collections.abc import Iterator
from pathlib import Path

from app.domain import jsontext
from app.domain.errors import InvalidInput
from app.domain.provider_template import ProviderTemplate
from app.domain.text import clip, decode, suggestion

_BUILT_IN = Path(__file__).parent / "templates"


class TemplateError(Exception):
    pass


def _load(file: Path) -> ProviderTemplate:
    try:
        fields = jsontext.parse(decode(file.read_bytes()))
        if isinstance(fields, dict):
            fields = {"id": file.stem.lower(), "name": file.stem} | fields
        return ProviderTemplate.read(fields)
    except UnicodeDecodeError:
        raise TemplateError(f"The template {file} is not UTF-8 or UTF-16. Save it as UTF-8.") from None
    except (OSError, ValueError, RecursionError, InvalidInput) as error:
        raise TemplateError(f"The template {file} cannot be used. {error}") from None


class Catalogue:
    """An operator's template replaces the built-in one with the same id."""

    def __init__(self, own_folder: Path | None = None) -> None:
        files = [
            file
            for folder in filter(None, (_BUILT_IN, own_folder))
            for file in sorted(folder.iterdir())
            if file.suffix.lower() == ".json" and not file.name.startswith(".")
        ]
        self._templates = {template.id: template for template in map(_load, files)}

    def __iter__(self) -> Iterator[ProviderTemplate]:
        return iter(self._templates.values())

    def find(self, name: str) -> ProviderTemplate | None:
        wanted = name.strip().lower()
        return self._templates.get(wanted) or self._templates.get(wanted.replace("_", "-"))

    def explain_unknown(self, name: str) -> str:
        return f'There is no provider "{clip(name, 60)}". {suggestion(name, self._templates)}'

    def require(self, name: str) -> ProviderTemplate:
        template = self.find(name)
        if template is None:
            raise InvalidInput.of("provider", self.explain_unknown(name))
        return template
