"""Loads the built-in templates and the operator's own."""

import json
from collections.abc import Iterator
from pathlib import Path

from app.domain.errors import InvalidInput
from app.domain.formats import exact_json
from app.domain.formats.lenient import FieldError
from app.domain.formats.text import clip, decode, suggestion
from app.domain.tasks.provider_template import ProviderTemplate

_BUILT_IN = Path(__file__).parent / "templates"


class TemplateError(Exception):
    pass


def _explain_syntax(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip(", \t\r\n")
    if after.startswith(("//", "/*", "#")):
        cure = 'JSON has no comments. Remove this one, or move it to "description".'
    elif after.startswith(("}", "]")) and (before.endswith(",") or error.doc[error.pos] == ","):
        cure = f"JSON allows no comma before {after[0]}. Remove the comma."
    else:
        cure = f"It is not valid JSON ({error.msg})."
    return f"Line {error.lineno}, column {error.colno}: {cure}"


def _load(file: Path) -> ProviderTemplate:
    try:
        fields = exact_json.parse(decode(file.read_bytes()))
        if isinstance(fields, dict):
            fields = {"id": file.stem, "name": file.stem} | ProviderTemplate.named_fields(fields)
        return ProviderTemplate.read(fields)
    except UnicodeDecodeError:
        fault = "It is not UTF-8 or UTF-16. Save it as UTF-8."
    except json.JSONDecodeError as error:
        fault = _explain_syntax(error)
    except FieldError as error:
        fault = f"{error.field}: {error}"
    except (OSError, ValueError, RecursionError, InvalidInput) as error:
        fault = str(error)
    raise TemplateError(f"The template {file} cannot be used. {fault}")


def _load_folder(folder: Path) -> dict[str, ProviderTemplate]:
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        raise TemplateError(
            f"The templates folder {folder} cannot be read ({error.strerror}). "
            "Set POLLRELAY_PROVIDERS_DIR to a folder of .json files, or unset it."
        ) from None
    templates: dict[str, ProviderTemplate] = {}
    sources: dict[str, Path] = {}
    for file in files:
        # Editors and volume mounts leave hidden files beside the real ones.
        if file.suffix.lower() == ".json" and not file.name.startswith(".") and not file.is_dir():
            template = _load(file)
            if (rival := sources.setdefault(template.id, file)) != file:
                raise TemplateError(f'{rival} and {file} both have the id "{template.id}". Change one.')
            templates[template.id] = template
    return templates


class Catalogue:
    """An operator's template replaces the built-in one with the same id."""

    def __init__(self, own_folder: Path | None = None) -> None:
        self._templates = _load_folder(_BUILT_IN) | (_load_folder(own_folder) if own_folder else {})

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
